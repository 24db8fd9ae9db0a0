"""SARAH: a gradient estimate that each step updates from the one before."""

from collections.abc import Iterator

import numpy as np

from .._kernels import kernels
from ._base import Solver, check_inner_steps
from ._stepper import Stepper


class SARAH(Solver):
    """Stochastic recursive gradient (Nguyen, Liu, Scheinberg and Takac, 2017).

    A step is ``v += g_i(w) - g_i(w_previous)`` and ``w = prox(w - step * v)``.
    The safe step is ``1 / (2 L)``.

    Parameters
    ----------
    inner_steps : int, default=None
        Steps after which ``v`` restarts from a full gradient. None means one for each row.
    """

    _name = "sarah"
    _makes_passes = True
    _adaptive_rule = kernels.Rule.SARAH

    def __init__(self, *, inner_steps: int | None = None) -> None:
        self.inner_steps = inner_steps

    def _check_options(self) -> None:
        check_inner_steps(self.inner_steps)

    def _safe_step(self, smoothness: float, n_rows: int) -> float:
        return 1 / (2 * smoothness)

    def _epochs(self, stepper: Stepper) -> Iterator[np.ndarray]:
        while True:
            for is_new, rows in stepper.draw_in_parts(self.inner_steps or stepper.n_rows):
                if is_new:
                    estimate, previous = (
                        stepper.snapshot(stepper.coef).gradient.copy(),
                        stepper.coef.copy(),
                    )
                stepper.take_steps(kernels.Rule.SARAH, rows, mean=estimate, other=previous)
                stepper.n_gradients += len(rows)
            yield stepper.coef
