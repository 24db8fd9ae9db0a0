"""What a worker holds, and the local problem that a job makes of it.

A block never changes and holds nothing compiled, so Dask can spill it or compute it again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._driver.blas import one_blas_thread
from .._kernels import kernels
from .._problem import Design, Loss, Problem
from .._problem.csr import Csr
from .._problem.design import SMALLEST_SQUARE


class Block:
    """Checked rows. ``y`` holds their targets, or their positions in ``classes``."""

    def __init__(
        self,
        number: int,
        X: Any,
        y: np.ndarray,
        weights: np.ndarray | None,
        classes: np.ndarray | None = None,
    ) -> None:
        design = Design(X, None, fit_intercept=True, n_threads=1).centred
        self.number, self.X, self.y = number, design.X, y
        self.weights, self.classes = weights, classes
        varies = design.mean_square > SMALLEST_SQUARE
        # How far each row stands out in its block. It guides the samples.
        self.leverage = design.row_norms(varies / np.where(varies, design.mean_square, 1))

    def __sizeof__(self) -> int:
        matrix = self.X if isinstance(self.X, Csr) else [self.X]
        arrays = [*matrix, self.y, self.weights, self.leverage]
        return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))


@dataclass(frozen=True)
class Lens:
    """The facts about all the rows that turn a block into its part of one problem."""

    loss: Loss
    fit_intercept: bool
    total_weight: float
    target: int = 0
    centre: np.ndarray | None = None
    # A classifier's sorted classes, with the number in the loss and the weight of each.
    classes: np.ndarray | None = None
    codes: np.ndarray | None = None
    class_weights: np.ndarray | None = None

    def targets(self, block: Block) -> np.ndarray:
        if self.codes is not None:
            return self._by_row(self.codes, block)
        return np.ascontiguousarray(block.y if block.y.ndim == 1 else block.y[:, self.target])

    def weights(self, block: Block) -> np.ndarray | None:
        if self.class_weights is None:
            return block.weights
        factors = self._by_row(self.class_weights, block)
        return factors if block.weights is None else factors * block.weights

    def _by_row(self, by_class: np.ndarray, block: Block) -> np.ndarray:
        assert self.classes is not None
        assert block.classes is not None
        return by_class[np.searchsorted(self.classes, block.classes)][block.y]


class BlockDesign(Design):
    """A block's rows, which are not checked or measured again."""

    def __init__(self, block: Block, lens: Lens, weights: np.ndarray | None) -> None:
        self.n_rows = block.X.shape[0]
        self.fit_intercept = lens.fit_intercept
        self.n_threads = 1  # Dask runs a task on each core
        if weights is not None:
            weights = weights / weights.max()
            weights /= weights.mean()
        self.weights = weights
        self._attach(block.X, lens.centre)
        self.mean = self.mean_square = np.broadcast_to(np.nan, self.n_columns + 1)


class BlockProblem(Problem):
    """The weighted mean loss of one block, which is ``share`` of the whole.

    Its targets are not checked: what is wrong for a whole y, such as no count above zero, is
    fine for a part.
    """

    def __init__(self, block: Block, lens: Lens) -> None:
        weights, loss = lens.weights(block), lens.loss
        self.design = BlockDesign(block, lens, weights)
        self.y, self.loss = lens.targets(block), loss
        self.response = kernels.Response(
            loss.kind, loss.parameter, loss.n_outputs, self.y, self.design.weights
        )
        self.share = float(len(self.y) if weights is None else weights.sum()) / lens.total_weight
        self.block = block

    def seed(self, common: int) -> int:
        """This block's own seed, from one that all blocks were sent."""
        sequence = np.random.SeedSequence([common, self.block.number])
        return int(sequence.generate_state(1, np.uint64)[0])


def weighted_result(
    work: Callable[..., tuple[Any, ...]], lens: Lens, arguments: tuple[Any, ...], block: Block
) -> tuple[Any, ...]:
    """The block's part in the weighted mean of ``work(problem, *arguments)`` over all blocks."""
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        problem = BlockProblem(block, lens)
        return tuple(problem.share * entry for entry in work(problem, *arguments))
