"""Incremental dual averaging."""

from collections.abc import Iterator

import numpy as np

from .._kernels import kernels
from ._base import Solver
from ._stepper import Stepper


class DualAveraging(Solver):
    """Incremental dual averaging (Gao and Stich, 2026).

    Step t adds ``g_i`` to the sum ``G`` and moves to the minimiser of
    ``<G, w> + (t + 1) * penalty(w) + |w - w_0|^2 / (2 * step)``, so every iterate is feasible.
    The safe step is ``1 / (8 n L)``.

    Parameters
    ----------
    average : bool, default=False
        Report the mean of all iterates.
    """

    _name = "dual_averaging"
    _default_sampling = "cyclic"

    def __init__(self, *, average: bool = False) -> None:
        self.average = average

    def _check_options(self) -> None:
        self._check_flags("average")

    def _safe_step(self, smoothness: float, n_rows: int) -> float:
        return 1 / (8 * n_rows * smoothness)

    def _first_step(self, smoothness: float, n_rows: int) -> float:
        return 1 / (2 * n_rows**0.5 * smoothness)

    def _epochs(self, stepper: Stepper) -> Iterator[np.ndarray]:
        return stepper.repeat_epochs(
            kernels.Rule.DUAL_AVERAGING,
            self.average,
            mean=np.zeros_like(stepper.coef),
            other=stepper.coef.copy(),
        )
