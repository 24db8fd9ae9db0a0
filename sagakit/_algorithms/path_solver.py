"""What a path needs of a solver on some of the columns, for data in memory.

Each proves its minima by the same duality gap as the outer loop, with every rounding counted
against it. What it cannot prove so is left to that loop, which can measure the rounding.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from .._problem import Iterate, Objective
from .options import Settings
from .quadratic_model import LARGEST_EXACT
from .solution import Solution

# Told an iteration's objective and coefficients. It returns whether there may be another.
Watcher = Callable[[float, np.ndarray], bool]
ROUGH_TOL = 1e-2


class PathSolver(ABC):
    name: ClassVar[str]
    keeps_its_matrix: ClassVar[bool] = False  # then idle columns cost nothing more
    largest_side: ClassVar[float] = LARGEST_EXACT
    coef: np.ndarray  # where it has got to

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @abstractmethod
    def move_to(
        self, objective: Objective, start: Iterate | np.ndarray, n_kept: int, is_whole: bool
    ) -> None:
        """Go on from ``start`` on other columns, of which the first ``n_kept`` are as before.

        Unless they are the whole of X, the dual points will be asked for.
        """

    @abstractmethod
    def follow(self, strengths: np.ndarray, is_rough: bool, watch: Watcher | None) -> Solution:
        """The minima under these multiples of the penalty, up to the first that is not proved.

        If it ``is_rough``, the columns are known to be too few, and a rough minimum will do.
        """

    @abstractmethod
    def duals(self, segment: Solution) -> np.ndarray:
        """The dual points of the last segment's proofs, side by side."""
