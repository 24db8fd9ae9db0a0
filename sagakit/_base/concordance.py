"""Harrell's concordance index, in O(n log n)."""

import warnings

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from .._kernels import kernels
from .._problem.losses.risk_sets import ENTRY, EVENT, FROM_THE_START, STRATUM, TIME

_TIED = 16  # roundings: a product need not give equal rows the same last digits
# Backwards in time, at any one moment: who leaves, who is censored, who fails, and then joins.
_LEAVES, _CENSORED, _FAILS, _JOINS = range(4)


def concordance(table: np.ndarray, risks: np.ndarray, weights: np.ndarray) -> float:
    """An event is paired with each row of its stratum that is at risk then and does not fail."""
    order = np.argsort(risks)
    rounding = _TIED * np.finfo(risks.dtype).eps * np.abs(risks[order[1:]])
    ranks = np.zeros(len(risks), np.int64)
    ranks[order[1:]] = np.cumsum(np.diff(risks[order]) > rounding)
    every, has_failed = np.arange(len(risks)), table[:, EVENT] > 0
    failed = every[has_failed]
    leaving = every[(table[:, ENTRY] > FROM_THE_START) | bool(np.ptp(table[:, STRATUM]))]
    rows = np.concatenate([every, failed, leaving])
    times = np.concatenate([table[:, TIME], table[failed, TIME], table[leaving, ENTRY]])
    phases = np.repeat([_CENSORED, _FAILS, _LEAVES], [len(every), len(failed), len(leaving)])
    phases[failed] = _JOINS
    order = np.lexsort((phases, -times, table[rows, STRATUM]))
    changes, rows = np.array([-1, 1, 0, 1], np.int64)[phases[order]], rows[order]
    concordant, total = kernels.concordant_pairs(
        changes, ranks[rows], weights[rows] / weights.max(), int(ranks.max()) + 1
    )
    if total > 0:
        return concordant / total
    warnings.warn(
        "The concordance is not defined: no event has another row at risk to compare with.",
        UndefinedMetricWarning,
        stacklevel=3,
    )
    return np.nan
