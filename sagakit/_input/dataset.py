"""Checked rows, in memory or in Dask's blocks, and what the client knows of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._blocks import Blocks
from .._matrix import DesignMatrix
from .._matrix.csr import Csr
from .._matrix.storages import matrix_class_of
from . import labels
from .alignment import Header
from .arrays import Floats
from .frames.encoding import Gaps


@dataclass
class Part:
    """One block. ``y`` holds the targets of ``X[rows]``, or their positions in ``classes``."""

    number: int
    X: Any  # the ``stored_type`` of a design matrix
    y: Floats
    weights: Floats | None
    classes: NDArray[Any] | None = None
    extras: dict[str, NDArray[Any]] = field(default_factory=dict)  # such as the splitter's groups
    rows: NDArray[np.int64] | None = None
    offsets: Floats | None = None
    gaps: Gaps | None = None

    def __sizeof__(self) -> int:
        held = [
            *(self.X if isinstance(self.X, Csr) else [self.X]),
            self.y,
            self.weights,
            self.offsets,
        ]
        return sum(getattr(array, "nbytes", 0) for array in held)

    @property
    def matrix(self) -> Any:
        """All of X. Any of its rows are a matrix for NumPy or SciPy."""
        return self.X.as_scipy() if isinstance(self.X, Csr) else self.X

    def take(self, rows: NDArray[np.int64]) -> "Part":
        """Some rows, with the classes that occur in them. X is not copied."""
        y, classes = self.y[rows], self.classes
        if classes is not None:
            is_there = np.bincount(y.astype(np.intp), minlength=len(classes)) > 0
            y, classes = (
                (np.cumsum(is_there, dtype=float) - 1)[y.astype(np.intp)],
                classes[is_there],
            )
        weights = None if self.weights is None else self.weights[rows]
        offsets = None if self.offsets is None else self.offsets[rows]
        return Part(self.number, self.X, y, weights, classes, rows=rows, offsets=offsets)

    def copied(self) -> "Part":
        """The same, with a plain matrix of just its rows."""
        return replace(
            self, X=self.matrix if self.rows is None else self.matrix[self.rows], rows=None
        )

    def columns(self) -> dict[str, Any]:
        y = self.y if self.classes is None else self.classes[self.y.astype(np.intp)]
        return {**self.extras, "y": y, "sample_weight": self.weights, "offset": self.offsets}

    def survey(self) -> "Survey":
        if self.classes is not None:
            totals = labels.weight_of_each_class(self.y, self.weights, len(self.classes))
        elif self.weights is None:
            totals = np.array([len(self.y)], dtype=float)
        else:
            with np.errstate(over="ignore"):
                totals = np.array([self.weights.sum()])
        return Survey(
            self.number,
            (len(self.y), self.X.shape[1]),
            self.X.dtype,
            matrix_class_of(self.X),
            self.y.shape[1:],
            self.classes,
            totals,
            self.offsets is not None,
        )


class Survey(NamedTuple):
    number: int
    shape: tuple[int, int]
    dtype: np.dtype
    matrix_class: type[DesignMatrix]
    target_shape: tuple[int, ...]  # of one row's y
    classes: NDArray[Any] | None
    totals: Floats  # the weight of each class, or of the whole block
    has_offsets: bool
    header: Header = Header()  # added by the client, so that it never travels


class Dataset:
    """``X`` is the checked matrix if it is in memory. ``classes`` may name some with no row."""

    def __init__(
        self,
        parts: Blocks[Part],
        surveys: Sequence[Survey],
        X: Any = None,
        classes: NDArray[Any] | None = None,
        header: Header | None = None,
    ) -> None:
        if header is not None:
            surveys = [survey._replace(header=header) for survey in surveys]
        self.parts, self.surveys, self.X = parts, surveys, X
        first = surveys[0]
        self.header = first.header
        self.n_features, self.target_shape = first.shape[1], first.target_shape
        self.matrix_class = first.matrix_class
        for survey in surveys[1:]:
            if survey.matrix_class.is_sparse:  # one such block makes the whole count as sparse
                self.matrix_class = survey.matrix_class
            if survey.shape[1] != self.n_features or survey.target_shape != self.target_shape:
                raise ValueError(
                    f"Blocks {first.number} and {survey.number} differ in their number of columns: "
                    f"X has {self.n_features} and {survey.shape[1]}, and a row of y has the shapes "
                    f"{self.target_shape} and {survey.target_shape}."
                )
        self.n_rows = sum(survey.shape[0] for survey in surveys)
        self.dtype = np.result_type(*{survey.dtype for survey in surveys})
        self.classes = labels.join([s.classes for s in surveys]) if classes is None else classes

    @cached_property
    def totals(self) -> Floats:
        """Each block's weight in each class; for a regressor, in one."""
        if self.classes is None or self.classes is self.surveys[0].classes:
            return np.array([survey.totals for survey in self.surveys], dtype=float)
        totals = np.zeros((len(self.surveys), len(self.classes)))
        for row, survey in zip(totals, self.surveys, strict=True):
            assert survey.classes is not None
            row[np.searchsorted(self.classes, survey.classes)] = survey.totals
        return totals

    def shares(self, weights: Floats) -> dict[int, float]:
        """The share of each block that has any, given their weights."""
        pairs = zip(self.surveys, (weights / weights.sum()).tolist(), strict=True)
        return {survey.number: share for survey, share in pairs if share > 0}

    def take(self, rows: NDArray[np.int64]) -> "Dataset":
        """A fold, which shares X. Its rows are in the given order within each block."""
        ends = np.cumsum([survey.shape[0] for survey in self.surveys])
        pieces = {
            survey.number: rows[(rows >= end - survey.shape[0]) & (rows < end)]
            - end
            + survey.shape[0]
            for survey, end in zip(self.surveys, ends, strict=True)
        }
        pieces = {number: piece for number, piece in pieces.items() if len(piece)}
        parts = self.parts.with_shares(dict.fromkeys(pieces, 1.0))
        parts = parts.map(Part.take, parts.scatter(list(pieces.values())))
        return Dataset(parts, parts.gather(Part.survey), header=self.header)

    def columns(self) -> dict[str, Any]:
        """y, the weights, the offsets and the extras, gathered whole."""
        blocks = self.parts.gather(Part.columns)
        return {
            name: None if first is None else np.concatenate([block[name] for block in blocks])
            for name, first in blocks[0].items()
        }
