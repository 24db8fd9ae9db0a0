"""Weighted quantiles."""

import numpy as np


def quantile_of(values: np.ndarray, weights: np.ndarray | None, level: float) -> float:
    """The least of the values that has this share of the weight at or below it."""
    if weights is None:
        rank = min(max(int(np.ceil(level * len(values))) - 1, 0), len(values) - 1)
        return float(np.partition(values, rank)[rank])
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals[:-1], level * totals[-1])]])
