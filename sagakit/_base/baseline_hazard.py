"""Breslow's estimate of the cumulative baseline hazard. Its state is plain arrays.

It is kept as logarithms, since columns far from zero put the hazard at zero out of range.
"""

from typing import Any

import numpy as np

from .._input.frames.levels import labels_as_factor
from .._problem.losses.risk_sets import RiskSets

Baseline = dict[str, np.ndarray]


def baseline_of(sets: RiskSets, log_totals: np.ndarray) -> Baseline:
    """``log_totals`` are those of the risk sets' summed risks."""
    logs = np.log(sets.event_weights) - log_totals
    for own in np.split(logs, np.flatnonzero(np.diff(sets.strata)) + 1):
        np.logaddexp.accumulate(own, out=own)
    return {"strata": sets.strata, "times": sets.times, "log_hazards": logs}


def stratum_codes(known: list[Any] | None, strata: Any, n_rows: int) -> np.ndarray:
    if (known is None) != (strata is None):
        had = "no strata, so pass none" if known is None else "strata, so pass each row's"
        raise ValueError(f"The model was fitted with {had}.")
    if known is None:
        return np.zeros(n_rows)
    factor = labels_as_factor(
        "strata", np.full(n_rows, strata) if np.ndim(strata) == 0 else strata, n_rows
    )
    code_of = {label: code for code, label in enumerate(known)}
    codes = np.array([code_of.get(label, -1) for label in factor.levels], float)[factor.codes]
    if codes.min() < 0:
        unseen = factor.levels[factor.codes[codes.argmin()]]
        raise ValueError(f"The stratum {unseen!r} was not seen in fit, so it has no baseline.")
    return codes


def survival(
    baseline: Baseline, risks: np.ndarray, codes: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """For each row and time."""
    strata, rows = np.unique(codes, return_inverse=True)
    keys = baseline["strata"] + 1j * baseline["times"]  # complex numbers sort by their two parts
    last = np.searchsorted(keys, strata[:, None] + 1j * times, "right") - 1
    has_begun = (last >= 0) & (baseline["strata"][last] == strata[:, None])
    logs = np.where(has_begun, baseline["log_hazards"][last], -np.inf)[rows] + risks[:, None]
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(logs, out=logs), out=logs)
