"""Checks of X, regression targets and weights.

Input that is already a plain float array or CSR matrix skips scikit-learn's general checks, which
would cost as much as a small fit.
"""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .diagnosis import refuse_hidden_missing, refuse_non_finite, refuse_non_numeric
from .sparse import FLOAT_TYPES, is_plain_csr, to_plain_csr

Floats = NDArray[np.float64]
# As NumPy, pandas, polars and Arrow print them.
_SHORT_FLOATS: dict[str, Any] = {
    **dict.fromkeys(["float32", "float"], np.float32),
    **dict.fromkeys(["float16", "halffloat"], np.float16),
}


def check_training_matrix(estimator: BaseEstimator, X: Any, keeps_order: bool = False) -> Any:
    """X as a contiguous or CSR float matrix; records its width and names on the estimator.

    The values, and the structure of a matrix that needs no conversion, are left to the fit,
    which has to read them anyway.
    """
    if _is_sparse_table(X):
        X = X if is_plain_csr(X) else to_plain_csr(X)
    elif not _is_float_table(X):
        X = _convert(estimator, X, reset=True, order=None if keeps_order else "C")
        # A data frame of sparse columns comes back as a sparse matrix.
        return to_plain_csr(X) if sparse.issparse(X) else contiguous(X, keeps_order)
    else:
        X = contiguous(np.asarray(X), keeps_order)
    estimator.n_features_in_ = X.shape[1]
    vars(estimator).pop("feature_names_in_", None)
    return X


def stored_epsilons(X: Any, read_as: np.dtype) -> Floats | None:
    """The precision of each column's own type; None unless some have less than ``read_as``."""
    if hasattr(type(X), "column_names"):  # Arrow
        types = X.schema.types
    elif hasattr(type(X), "dtypes"):
        types = list(X.dtypes)
    else:
        types = [getattr(X, "dtype", None)]
    # The names of types are slow to get, and most columns share theirs.
    known = {id(each): each for each in types}
    epsilon_of = {key: _epsilon_of(each) for key, each in known.items()}
    if max(epsilon_of.values()) <= np.finfo(read_as).eps:
        return None
    return np.broadcast_to([epsilon_of[id(each)] for each in types], X.shape[1])


def _epsilon_of(dtype: Any) -> float:
    name = str(dtype).lower().removeprefix("sparse[").split("[")[0].split(",")[0]
    return float(np.finfo(_SHORT_FLOATS.get(name, np.float64)).eps)


def contiguous(X: NDArray[Any], keeps_order: bool) -> NDArray[Any]:
    if X.flags.aligned and (X.flags.c_contiguous or (keeps_order and X.flags.f_contiguous)):
        return X
    return np.array(X, order="C")


def check_prediction_matrix(estimator: BaseEstimator, X: Any) -> Any:
    """X as a finite dense or CSR float matrix with the columns that the estimator was fitted on."""
    if _is_sparse_table(X):
        X = to_plain_csr(X)
    elif _is_float_table(X):
        X = np.asarray(X)
    else:
        return _convert(estimator, X, reset=False)
    # A model whose coefficients were set by hand knows no more than their number.
    if X.shape[1] != getattr(estimator, "n_features_in_", X.shape[1]) or hasattr(
        estimator, "feature_names_in_"
    ):
        validate_data(estimator, X, reset=False, skip_check_array=True)
    refuse_non_finite(X)
    return X


def _is_float_table(X: Any) -> bool:
    is_array = type(X) is np.ndarray or type(X) is np.memmap
    return is_array and X.ndim == 2 and X.size > 0 and X.dtype in FLOAT_TYPES


def _is_sparse_table(X: Any) -> bool:
    if not sparse.issparse(X):
        return False
    if len(X.shape) != 2 or 0 in X.shape:
        raise ValueError(
            f"X must be 2-D, with at least one sample and one feature. Got the shape {X.shape}."
        )
    return True


def is_dask(X: Any) -> bool:
    """A chunked xarray array has a graph too, but is read whole, as scikit-learn reads it."""
    is_lazy = hasattr(type(X), "__dask_graph__") and not hasattr(type(X), "dims")
    return is_lazy and X.__dask_graph__() is not None


def _convert(estimator: BaseEstimator, X: Any, **options: Any) -> Any:
    refuse_hidden_missing("X", X)
    try:
        converted = validate_data(
            estimator, X, accept_sparse="csr", dtype=FLOAT_TYPES, ensure_all_finite=False, **options
        )
    except OverflowError:
        raise ValueError("Input X contains a value too large for float64.") from None
    except (TypeError, ValueError) as error:
        refuse_non_numeric(X, error)
        raise
    is_integral = isinstance(X, np.ndarray) and X.dtype.kind in "biu"
    if not is_integral:
        refuse_non_finite(converted, getattr(estimator, "feature_names_in_", None))
    return converted


def require_target(estimator: BaseEstimator, y: object) -> None:
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")


def check_length(name: str, values: NDArray[Any], n_samples: int) -> None:
    if len(values) != n_samples:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has {n_samples} "
            f"and {name} has {len(values)}."
        )


def check_regression_target(y: Any, n_samples: int) -> Floats:
    """y as a finite float64 array of one or two dimensions."""
    y = _as_finite_floats("y", y)
    check_length("y", y, n_samples)
    return y


def check_sample_weight(sample_weight: Any, n_samples: int) -> Floats | None:
    """The weights as a float64 vector. It may be the caller's own array: never write to it."""
    if sample_weight is None:
        return None
    weights = _one_for_each_row("sample_weight", sample_weight, n_samples)
    if weights.min() < 0:
        row = weights.argmin()
        raise ValueError(f"sample_weight must not be negative. Row {row} has {weights[row]}.")
    return weights


def check_offset(offset: Any, n_samples: int, name: str = "offset") -> Floats | None:
    return None if offset is None else _one_for_each_row(name, offset, n_samples)


def _one_for_each_row(name: str, values: Any, n_samples: int) -> Floats:
    if isinstance(values, Real):
        values = np.full(n_samples, values)
    vector = _as_finite_floats(name, values)
    if vector.ndim != 1:
        raise ValueError(f"{name} must be 1-D or a scalar. Got the shape {vector.shape}.")
    check_length(name, vector, n_samples)
    return np.require(vector, requirements=("C", "A"))


def sum_of_weights(weights: Floats, source: str = "sample_weight") -> float:
    """The total weight, which must be positive and finite."""
    if weights.size == 1:
        total = float(weights.item())
    else:
        with np.errstate(over="ignore"):
            total = float(weights.sum())
    if total == 0:
        raise ValueError(f"{source} is zero for every sample: at least one weight must be > 0.")
    if not math.isfinite(total):
        raise ValueError(f"{source} is too large: its sum overflows. Scale the weights down.")
    return total


def _as_finite_floats(name: str, values: Any) -> Floats:
    is_plain = type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "biuf"
    if not is_plain:
        refuse_hidden_missing(name, values)
        try:
            values = check_array(
                values, ensure_2d=False, dtype=np.float64, ensure_all_finite=False, input_name=name
            )
        except OverflowError:
            raise ValueError(f"Input {name} contains a value too large for float64.") from None
    values = np.asarray(values, dtype=np.float64)
    if np.count_nonzero(np.isfinite(values)) < values.size:
        found = "NaN" if np.isnan(values).any() else "infinity"
        raise ValueError(f"Input {name} contains {found}.")
    return values
