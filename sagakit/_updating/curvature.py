"""Sums of the rows' Hessians, as one plain array: a matrix, or for wide data some moments."""

from abc import ABC, abstractmethod

import numpy as np

from .._algorithms.quadratic_model import LARGEST_EXACT
from .._matrix import with_intercept
from .._problem.block import Block

_LARGEST_IF_NOT_EXACT = 1024  # lines: each batch factors such a matrix several times


class Curvature(ABC):
    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    @staticmethod
    def kind_for(side: int, is_quadratic: bool) -> type["Curvature"]:
        return (
            Matrix
            if side <= (LARGEST_EXACT if is_quadratic else _LARGEST_IF_NOT_EXACT)
            else Moments
        )

    @staticmethod
    def stored(values: np.ndarray) -> "Curvature":
        return (Matrix if values.ndim == 4 else Moments)(values)

    def plus(self, other: "Curvature", multiple: float = 1.0) -> "Curvature":
        return type(self)(self.values + multiple * other.values)

    @classmethod
    @abstractmethod
    def of(cls, block: Block, hessians: np.ndarray) -> "Curvature":
        """The weighted mean over a batch."""

    @abstractmethod
    def times(self, move: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """In the shape of the coefficients."""

    @abstractmethod
    def for_other_rows(self, n_rows: float) -> "Curvature":
        """An estimate for like rows, given that this one comes from so many."""

    @abstractmethod
    def widened(self, lines: np.ndarray, size: int) -> "Curvature":
        """With its rows of the coefficients at ``lines``, among new ones that no row had."""


class Matrix(Curvature):
    """Of shape (lines, outputs, lines, outputs)."""

    @classmethod
    def of(cls, block: Block, hessians: np.ndarray) -> "Matrix":
        matrix = block.loss.sandwich(block.design, None, block.row_shares(), hessians)
        return cls(matrix.reshape((block.design.n_columns + 1, hessians.shape[1]) * 2))

    @property
    def square(self) -> np.ndarray:
        return self.values.reshape(len(self.values) * self.values.shape[1], -1)

    def times(self, move: np.ndarray) -> np.ndarray:
        return (self.square @ move.reshape(len(self.square), -1)).reshape(move.shape)

    def diagonal(self) -> np.ndarray:
        return self.square.diagonal().reshape(self.values.shape[:2])

    def for_other_rows(self, n_rows: float) -> "Matrix":
        """Few rows understate it in some directions, so each column gains a share of its own."""
        square, size = self.square.copy(), len(self.values)
        with_intercept_ = np.einsum("jcc->jc", self.values[:, :, -1])
        spreads = self.diagonal() - with_intercept_**2 / np.maximum(with_intercept_[-1], 1e-300)
        square.flat[:: len(square) + 1] += (
            min(1, size / n_rows) ** 2 * np.maximum(spreads, 0).ravel()
        )
        return Matrix(square.reshape(self.values.shape))

    def widened(self, lines: np.ndarray, size: int) -> "Matrix":
        classes = np.arange(self.values.shape[1])
        values = np.zeros((size, len(classes)) * 2)
        values[np.ix_(lines, classes, lines, classes)] = self.values
        return Matrix(values)


class Moments(Curvature):
    """The sums of each column and of its squares, under each output's own curvature.

    They stand for a Hessian in which the columns are uncorrelated, once they have been centred.
    """

    @classmethod
    def of(cls, block: Block, hessians: np.ndarray) -> "Moments":
        design, own = block.design, hessians * (1 - hessians) if hessians.shape[1] > 1 else hessians
        values = np.empty((2, design.n_columns + 1, own.shape[1]))
        for output, factors in enumerate(np.ascontiguousarray(own.T)):
            total = design.fit_intercept * design.average(factors)
            values[:, :, output] = [with_intercept(each, total) for each in design.moments(factors)]
        values[0] *= design.fit_intercept
        return cls(values)

    def times(self, move: np.ndarray) -> np.ndarray:
        sums, squares = self.values
        means = sums / np.maximum(sums[-1], 1e-300)
        return np.maximum(squares - sums * means, 0) * move + sums * (means * move).sum(axis=0)

    def diagonal(self) -> np.ndarray:
        return self.values[1]

    def for_other_rows(self, n_rows: float) -> "Moments":
        return self

    def widened(self, lines: np.ndarray, size: int) -> "Moments":
        values = np.zeros((2, size, self.values.shape[2]))
        values[:, lines] = self.values
        return Moments(values)
