"""The proximal incremental gradient method."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._kernels import kernels
from .._problem import Penalty
from ._base import Solver
from ._walk import Walk


class Incremental(Solver):
    """Proximal incremental gradient: n plain gradient steps, then one prox of ``n * step``.

    Inside an epoch the iterate may leave the penalty's domain. The method stalls at a level that
    grows with the step. The safe step is ``1 / (2 n L)``.

    Parameters
    ----------
    average : bool, default=False
        Report the mean of the iterates that end epochs.
    """

    _name = "incremental"
    _default_sampling = "cyclic"

    def __init__(self, *, average: bool = False) -> None:
        self.average = average

    def _check_options(self) -> None:
        self._check_flags("average")

    def _safe_step(self, smoothness: float, n_rows: int) -> float:
        return 1 / (2 * n_rows * smoothness)

    def _first_step(self, smoothness: float, n_rows: int) -> float:
        return 1 / (2 * n_rows**0.5 * smoothness)

    def _epochs(self, walk: Walk) -> Iterator[np.ndarray]:
        zeros, total = np.zeros_like(walk.coef), np.zeros_like(walk.coef)
        for n_epochs in itertools.count(1):
            walk.take_steps(kernels.Rule.SGD, walk.draw(), Penalty(0, 0), mean=zeros)
            walk.coef[:] = walk.objective.penalty.prox(walk.coef, walk.n_rows * walk.steps)
            total += walk.coef
            yield total / n_epochs if self.average else walk.coef
