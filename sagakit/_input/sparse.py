"""Safe conversion of any SciPy sparse format to CSR.

SciPy's compiled conversions and products trust the index arrays, and write outside their buffers
when those are wrong. So the structure is checked before SciPy touches it.
"""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

FLOAT_TYPES = (np.dtype(np.float64), np.dtype(np.float32))
_INDEX_TYPES = (np.dtype(np.int32), np.dtype(np.int64))


def is_plain_csr(X: Any) -> bool:
    """Whether the kernels can read the arrays of the sparse matrix X as they are."""
    return (
        X.format == "csr"
        and X.data.dtype in FLOAT_TYPES
        and X.indices.dtype in _INDEX_TYPES
        and X.indptr.dtype == X.indices.dtype
        and all(a.flags.c_contiguous and a.flags.aligned for a in (X.data, X.indices, X.indptr))
    )


def to_plain_csr(X: Any) -> Any:
    """X as CSR of a float type, sharing what memory it can. X itself is never changed."""
    check_structure(X)
    if X.format != "csr":
        X = X.tocsr()
        check_structure(X)
    if is_plain_csr(X):
        return X
    if X.dtype.kind not in "biuf":
        problem = "Complex data not supported" if X.dtype.kind == "c" else "X must hold numbers"
        raise ValueError(f"{problem}: got a sparse matrix of type {X.dtype}.")
    # Built from the arrays because ``astype`` sums duplicates, in some versions in place.
    value_type = X.dtype if X.dtype in FLOAT_TYPES else np.float64
    index_type = np.promote_types(np.promote_types(X.indices.dtype, X.indptr.dtype), np.int32)
    arrays = (
        np.require(X.data, value_type, ("C", "A")),
        np.require(X.indices, index_type, ("C", "A")),
        np.require(X.indptr, index_type, ("C", "A")),
    )
    return sparse.csr_array(arrays, shape=X.shape)


def check_structure(X: Any) -> None:
    """Raise ValueError unless the index arrays of X describe a matrix of its shape."""
    n_rows, n_columns = X.shape
    if X.format == "csr":
        _check_compressed(X, n_rows, n_columns)
    elif X.format == "csc":
        _check_compressed(X, n_columns, n_rows)
    elif X.format == "bsr":
        _check_compressed(X, n_rows // X.blocksize[0], n_columns // X.blocksize[1])
    elif X.format == "coo":
        if not len(X.row) == len(X.col) == len(X.data):
            _refuse(X, "its coordinates and values differ in number")
        _check_range(X, X.row, n_rows)
        _check_range(X, X.col, n_columns)
    elif X.format == "lil":
        if len(X.rows) != n_rows or list(map(len, X.rows)) != list(map(len, X.data)):
            _refuse(X, "its lists of indices and values differ in length")
    elif X.format == "dia" and len(X.offsets) != len(X.data):
        _refuse(X, "its offsets and diagonals differ in number")


def _check_compressed(X: Any, n_slices: int, slice_length: int) -> None:
    starts = X.indptr
    if starts.shape != (n_slices + 1,) or starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        _refuse(X, f"indptr must be {n_slices + 1} offsets that rise from 0")
    if starts[-1] > min(len(X.indices), len(X.data)):
        _refuse(X, "indptr points past the end of its indices or data")
    _check_range(X, X.indices[: starts[-1]], slice_length)


def _check_range(X: Any, indices: NDArray[Any], size: int) -> None:
    if indices.dtype.kind not in "iu":
        _refuse(X, "its indices are not integers")
    if len(indices) and not 0 <= indices.min() <= indices.max() < size:
        _refuse(X, f"its indices point outside its shape {X.shape}")


def _refuse(X: Any, cause: str) -> NoReturn:
    raise ValueError(f"X is not a valid {X.format.upper()} matrix: {cause}.")
