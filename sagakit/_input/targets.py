"""A y of several labels, and each of them as a data set of its own on the same X."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._blocks import OneBlock, only
from .arrays import check_length, is_dask
from .dataset import Dataset
from .diagnosis import refuse_hidden_missing


class LabelMatrix:
    """A 0/1 y with a column for each label. Only the ones are stored."""

    def __init__(self, y: Any) -> None:
        refuse_hidden_missing("y", y)
        y = y if sparse.issparse(y) else np.asarray(y)
        self.dtype = y.dtype if y.dtype.kind in "biuf" else np.dtype(np.int64)
        if sparse.issparse(y):
            self._ones = sparse.csc_array(y, copy=True)
            self._ones.sum_duplicates()
            self._ones.eliminate_zeros()
            strays = self._ones.data[self._ones.data != 1]
        else:
            is_one = y == 1
            is_all = np.count_nonzero(is_one) + np.count_nonzero(y == 0) == y.size
            strays = y[:0, 0] if is_all else y[~is_one & (y != 0)]
            self._ones = sparse.csr_array(is_one).tocsc()
        if len(strays):
            raise ValueError(
                "A y of several columns is read as one 0/1 column for each label, but it holds "
                f"{strays.tolist()[0]!r}. For several targets of many classes, use "
                "MultiOutputClassifier."
            )
        self.shape: tuple[int, int] = y.shape

    @classmethod
    def of(cls, X: Any, y: Any) -> "LabelMatrix | None":
        """None unless y has several columns."""
        is_nested = isinstance(y, list | tuple) and len(y) > 0 and np.ndim(y[0]) == 1
        shape: Any = (len(y), len(y[0])) if is_nested else getattr(y, "shape", ())
        if len(shape) != 2 or shape[1] == 1:
            return None
        if is_dask(X) or is_dask(y):
            raise ValueError("A y of several labels cannot be fitted on Dask. Fit each on its own.")
        return cls(y)

    def columns(self, labels: Any) -> np.ndarray:
        """Some labels, as floats in row-major order."""
        result, ones = np.zeros((self.shape[0], len(labels))), self._ones
        for at, label in enumerate(labels):
            result[ones.indices[ones.indptr[label] : ones.indptr[label + 1]], at] = 1
        return result

    def count(self, weights: np.ndarray | None) -> np.ndarray:
        """Each label's rows, among those that have any weight."""
        return (np.ones(self.shape[0]) if weights is None else 1.0 * (weights > 0)) @ self._ones

    def dataset(self, data: Dataset, label: int) -> Dataset:
        part, y = only(data.parts), self.columns([label])[:, 0]
        check_length("y", y, len(part.y))
        part = replace(part, y=y, classes=np.arange(2))
        return Dataset(OneBlock(part), [part.survey()], data.X, header=data.header)
