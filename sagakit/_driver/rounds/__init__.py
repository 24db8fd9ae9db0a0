"""The kinds of round, one file each."""

from .base import Method, Rounds
from .dual import DualRounds
from .matrix_free import ConjugateRounds, CoordinateRounds
from .mini_batches import MiniBatchRounds
from .newton import NewtonRounds
from .quasi_newton import QuasiNewtonRounds
from .single_rows import SingleRowRounds

# From the cheapest to set up to the surest. A fit moves along this list, and never back.
KINDS: list[type[Rounds]] = [
    DualRounds,
    SingleRowRounds,
    ConjugateRounds,
    CoordinateRounds,
    QuasiNewtonRounds,
    MiniBatchRounds,
    NewtonRounds,
]

__all__ = ["KINDS", "Method", "Rounds"]
