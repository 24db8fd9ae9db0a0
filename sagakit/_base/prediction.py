"""The linear predictor, and the doors through which Dask input reaches it block by block."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.arrays import check_offset, check_prediction_matrix, is_dask
from .._input.dataset import Dataset, Part
from .._input.frames.fitted import is_encoded, read_as_fitted
from .._matrix.factor_table import FactorTable
from .offsets import is_called_by_a_scorer, lacks_offset, refuse_softmax_offset, with_offset

Method = TypeVar("Method", bound=Callable[..., Any])
_GATHERING_COST = 4  # of a coefficient, against copying it in order
_ENTRIES_AT_ONCE = 2**16  # of an X that a product has to copy


class HeldOutRows:
    """What a scorer gets in place of the held-out X of a Dask fit. A model can predict on it."""

    def __init__(self, data: Dataset) -> None:
        self.parts = data.parts.map(Part.copied)
        self.shape = data.n_rows, data.n_features

    def __len__(self) -> int:
        return self.shape[0]


def linear_predictor(model: Any, X: Any, offset: Any) -> NDArray[Any]:
    """``X @ coef_.T + intercept_ + offset``. Every prediction reads X here and nowhere else."""
    intercept = model.intercept_
    if isinstance(intercept, np.generic):  # NumPy 1 would narrow a scalar to the scores' type
        intercept = intercept.reshape(1)
    if isinstance(X, HeldOutRows):
        scores = np.concatenate(X.parts.gather(_part_times, model.coef_)) + intercept
    elif is_encoded(model):
        X, own = read_as_fitted(model, X)
        if own is not None and offset is not None:
            raise ValueError("The model takes its offset from offset_column, so pass no offset.")
        scores, offset = _times(X, model.coef_) + intercept, offset if own is None else own
    else:
        X = check_prediction_matrix(model, X)
        if X.shape[1] != model.coef_.shape[-1]:
            raise ValueError(f"X has {X.shape[1]} features, but coef_ has {model.coef_.shape[-1]}.")
        scores = _times(X, model.coef_) + intercept
    offsets = check_offset(vars(model).get("_offset") if offset is None else offset, len(scores))
    if offsets is not None:
        refuse_softmax_offset(() if model._has_several_labels else getattr(model, "classes_", ()))
        scores += offsets if scores.ndim == 1 else offsets[:, None]
    return scores


def _part_times(part: Part, coef: Any) -> NDArray[Any]:
    return _times(part.X, coef)


def _times(X: Any, coef: Any) -> NDArray[Any]:
    """A product that would widen or transpose all of X takes a few rows at a time."""
    if isinstance(X, FactorTable):
        return X.times(coef.toarray() if sparse.issparse(coef) else coef)
    dtype = np.result_type(X.dtype, coef.dtype)
    is_copied = dtype != X.dtype or (sparse.issparse(coef) and not sparse.issparse(X))
    # Each product may copy the coefficients too, so it takes at least as many entries.
    n_parts = X.size // max(_ENTRIES_AT_ONCE, coef.size) if is_copied else 1
    if n_parts <= 1:
        return _product(X, coef)
    scores = np.empty((X.shape[0], *coef.shape[:-1]), dtype)
    n_rows = max(1, len(scores) // n_parts)
    for start in range(0, len(scores), n_rows):
        scores[start : start + n_rows] = _product(X[start : start + n_rows], coef)
    return scores


def _product(X: Any, coef: Any) -> NDArray[Any]:
    if sparse.issparse(coef):
        scores = X @ coef.T
        return scores.toarray() if sparse.issparse(scores) else scores
    if sparse.issparse(X) and not (coef.flags.f_contiguous and np.can_cast(X.dtype, coef.dtype)):
        # SciPy would copy all the coefficients into its order and type, for a few rows' sake.
        n_stored = X.indptr[-1]
        if _GATHERING_COST * n_stored < X.shape[1]:
            coef = coef[..., X.indices[:n_stored] if n_stored else [0]]
            arrays = X.data[:n_stored], np.arange(n_stored), X.indptr
            X = sparse.csr_array(arrays, shape=(X.shape[0], coef.shape[-1]))
    return X @ coef.T


def lazy_on_dask(method: Method) -> Method:
    """Make a prediction method return a lazy array for Dask input."""

    @wraps(method)
    def predict(self: Any, X: Any, *, offset: Any = None) -> Any:
        if offset is None and lacks_offset(self) and is_called_by_a_scorer():
            self = with_offset(self, None)
        if not is_dask(X):
            return method(self, X, offset=offset)
        from .dask_prediction import predict_lazily

        return predict_lazily(self, method.__name__, X, offset)

    return cast(Method, predict)


def blockwise_on_dask(method: Method) -> Method:
    """Make the default ``score`` add up each block's part for Dask input."""

    @wraps(method)
    def score(self: Any, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        if offset is None:
            self = with_offset(self, None)
        if not is_dask(X):
            return method(self, X, y, sample_weight, offset=offset)
        from .dask_prediction import score_blocks

        return score_blocks(self, X, y, sample_weight, offset)

    return cast(Method, score)
