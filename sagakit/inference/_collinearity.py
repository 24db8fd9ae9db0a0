"""The columns that the others determine, and a well-conditioned basis of the rest."""

from typing import Any

import numpy as np

from .._engine.reductions.collinearity import Basis
from .._matrix.dependence import find_dependences
from .._problem import Problem

_NO_TERM = 1e-6  # of a combination's largest


def independent_columns(problem: Problem, is_free: np.ndarray) -> tuple[np.ndarray, Basis | None]:
    """The columns to drop from a mask, and any basis that the others need."""
    designs, stats, is_kept = problem.designs, problem.stats, is_free.copy()
    found = find_dependences(designs, stats, np.flatnonzero(is_kept))
    dropped = _redundant(found.null[:-1] * np.sqrt(np.abs(stats.mean_square))[:-1, None], problem)
    is_kept[dropped] = False
    if len(dropped) and len(found.weak_columns):
        found = find_dependences(designs, stats, np.flatnonzero(is_kept))
    if not len(found.weak_columns):
        return dropped, None
    none: dict[str, Any] = {
        "null": found.null[:, :0],
        "null_columns": dropped[:0],
        "residues": np.empty(0),
    }
    return dropped, Basis(found._replace(**none), is_kept, is_kept)


def _redundant(combinations: np.ndarray, problem: Problem) -> np.ndarray:
    """A column for each combination that is zero: the last, as in R, among the fullest.

    So a number or a coarse factor goes, and not some levels of the factor that determines it.
    """
    dropped, counts = [], problem.stats.counts
    involved = np.flatnonzero(combinations.any(axis=1))
    involved = involved[np.argsort(counts[involved], kind="stable")]
    left = combinations[involved]
    while left.shape[1]:
        left = left / np.abs(left).max(axis=0)
        place = np.flatnonzero((np.abs(left) > _NO_TERM).any(axis=1))[-1]
        pivot = np.abs(left[place]).argmax()
        left = np.delete(
            left - np.outer(left[:, pivot], left[place] / left[place, pivot]), pivot, 1
        )
        left[place] = 0
        dropped.append(involved[place])
    return np.sort(np.array(dropped, np.intp))
