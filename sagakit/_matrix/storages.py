"""From stored values to the class that reads them."""

from typing import Any

import numpy as np

from .csr_matrix import CsrMatrix
from .dense_matrix import DenseMatrix
from .design import DesignMatrix
from .factor_matrix import FactorMatrix

STORAGES: tuple[type[DesignMatrix], ...] = (DenseMatrix, CsrMatrix, FactorMatrix)


def matrix_class_of(X: Any) -> type[DesignMatrix]:
    for matrix_class in STORAGES:
        if isinstance(X, matrix_class.stored_type):
            return matrix_class
    raise TypeError(f"No design matrix reads a {type(X).__name__}.")


def design_matrix(
    X: Any,
    weights: np.ndarray | None,
    *,
    fit_intercept: bool,
    n_threads: int,
    subset: np.ndarray | None = None,
) -> DesignMatrix:
    """``X`` has been checked, and is the ``stored_type`` of one of the storages."""
    return matrix_class_of(X)(X, weights, fit_intercept, n_threads, subset)
