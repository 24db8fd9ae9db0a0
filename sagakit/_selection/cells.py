"""The results of a path or a search, written in place as they come."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._input.arrays import Floats
from .._reporting.convergence import Shortfall
from .path import PathSegment
from .path_end import PathEnd


class Cells:
    """Arrays with an entry for each fit. A fit that is never made keeps a score of NaN.

    ``model_shape`` is that of one cell's coefficients: (0, 0) if they are not kept.
    """

    def __init__(
        self, shape: tuple[int, ...], model_shape: tuple[int, int], dtype: DTypeLike
    ) -> None:
        self.coefs: NDArray[Any] = np.zeros(shape + model_shape, dtype)
        self.intercepts = np.zeros(shape + model_shape[:1])
        self.scores, self.deviances = np.full(shape, np.nan), np.full(shape, np.nan)
        self.dual_gaps, self.step_sizes = np.zeros(shape), np.zeros(shape)
        self.n_epochs, self.methods = np.zeros(shape, int), np.empty(shape, object)
        self.converged, self.has_learnt = np.zeros(shape, bool), np.zeros(shape, bool)
        self.shortfalls: list[Shortfall] = []
        self.cautions: list[str] = []
        self.ends: dict[int, PathEnd] = {}  # by variant, if the grid may be widened
        self.by_target: Any = None  # the scores with a first axis of targets, if each chooses
        self.predictors: Any = None  # of leave-one-out, if they were needed

    @property
    def has_deviances(self) -> bool:
        return not np.isnan(self.deviances).all()

    def record(self, at: Any, fits: PathSegment) -> None:
        """How some fits ended."""
        self.n_epochs[at], self.dual_gaps[at] = fits.n_epochs, fits.dual_gaps
        self.converged[at], self.step_sizes[at] = fits.converged, fits.step_size
        self.methods[at] = fits.method


def narrowest(intercepts: Floats, dtype: DTypeLike) -> NDArray[Any]:
    """In the data's type, unless a fit kept an intercept in float64 for the sake of its digits."""
    with np.errstate(over="ignore"):
        rounded = intercepts.astype(dtype, copy=False)
    return rounded if np.array_equal(rounded, intercepts) else intercepts
