"""A start for the next point of a path."""

import numpy as np

from .._problem import Penalty


class Chord:
    """Through a path's last two minima. It gives only a start, so any error costs time alone."""

    def __init__(self) -> None:
        self._strength = 0.0  # of the latest
        self._last: tuple[float, np.ndarray] | None = None  # the one before it

    def extrapolate(self, penalty: Penalty, coef: np.ndarray, strength: float) -> None:
        """Move the latest minimum, in place."""
        if self._last is not None and self._strength not in (self._last[0], strength):
            length = (strength - self._strength) / (self._strength - self._last[0])
            ahead = coef + min(max(length, 0), 1) * (coef - self._last[1])
            penalty.stop_at_breakpoints(coef, ahead)
            self._last, coef[:] = (self._strength, coef.copy()), ahead
        else:
            self._last = (self._strength, coef.copy()) if self._strength else None
        self._strength = strength
