"""Predictions and scores for Dask input, made beside each block."""

import copy
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .._blocks import dask
from .._input import arrays
from .._input.frames.fitted import check_columns, encoding_of, is_encoded
from .deviance import Tally, share_explained, tally
from .offsets import if_given


def predict_lazily(estimator: Any, method: str, X: Any, offset: Any) -> Any:
    """A Dask array with the method's result for each row block of X."""
    model = bare_copy(estimator, X)
    dtype = np.result_type(*X.dtypes) if _has_plain_columns(X) else getattr(X, "dtype", float)
    row = np.zeros((1, model.coef_.shape[-1]), np.float32 if dtype == np.float32 else np.float64)
    plain = copy.copy(model)  # that takes a row of numbers
    for name in ("_encoding", "feature_names_in_"):
        vars(plain).pop(name, None)
    plain.n_features_in_ = row.shape[1]
    no_rows = getattr(plain, method)(row, **if_given(None if offset is None else 0.0))[:0]
    return dask.map_rows(partial(_predict, model, method, no_rows), X, no_rows, if_given(offset))


def score_blocks(estimator: Any, X: Any, y: Any, sample_weight: Any, offset: Any) -> float:
    """Accuracy, or the share of the deviance explained: R² for squares, and D² for other links."""
    model = bare_copy(estimator, X)
    arrays.require_target(estimator, y)
    columns = {"y": y, "sample_weight": sample_weight, "offset": offset}
    read = partial(_tally, model)
    with dask.open_blocks(X, columns, read, copy.copy, is_read_once=True) as (_, tallies):
        if not is_classifier(model):
            return share_explained(model._loss_as_fitted(), tallies)
        weights, errors = np.array([(block.weight, block.error[0]) for block in tallies]).T
    return float(1 - weights / arrays.sum_of_weights(weights) @ errors)


def _has_plain_columns(X: Any) -> bool:
    return all(isinstance(dtype, np.dtype) for dtype in getattr(X, "dtypes", [None]))


def bare_copy(estimator: Any, X: Any) -> Any:
    """Check X's columns, and return a bare copy of the model that no later change reaches."""
    check_is_fitted(estimator, "coef_")
    dask.check_table(X)
    header = dask.header_of(X)
    if header is None:
        width = encoding_of(estimator).n_features if np.isnan(X.shape[1]) else X.shape[1]
        header = np.empty((0, width))
    check_columns(estimator, header)
    model = object.__new__(type(estimator))
    kept = ("coef_", "intercept_", "classes_", "n_features_in_", "_label_dtype")
    fitted = {name: value for name, value in vars(estimator).items() if name in kept}
    if is_encoded(estimator):  # its messages name the columns, so it checks their names again
        names = "_encoding", "_column_labels", "feature_names_in_"
        fitted |= {name: value for name, value in vars(estimator).items() if name in names}
        if dask.header_of(X) is None:
            fitted.pop("feature_names_in_", None)
    if is_regressor(estimator):
        fitted["_fitted_loss"] = estimator._fitted_loss_choice()
    parameters = {name: None for name in estimator.get_params(deep=False)}
    vars(model).update(parameters | copy.deepcopy(fitted))
    return model


def _predict(model: Any, method: str, no_rows: Any, number: int, X: Any, offset: Any = None) -> Any:
    if X.shape[0] == 0:
        return no_rows
    with dask.naming_block(number):
        predicted = getattr(model, method)(_unnamed(model, X), **if_given(offset))
    return predicted.astype(no_rows.dtype, copy=False)


def _unnamed(model: Any, X: Any) -> Any:
    if is_encoded(model) and (np.ma.isMaskedArray(X) or hasattr(model, "feature_names_in_")):
        return X
    if is_encoded(model) and "_column_labels" in vars(model) and hasattr(X, "columns"):
        return X
    X = dask.as_numpy_or_scipy(X)
    if hasattr(X, "columns"):  # the names have been checked
        X = X.set_axis(range(X.shape[1]), axis=1)
    return X


def _tally(model: Any, number: int, X: Any, y: Any, sample_weight: Any, offset: Any) -> Tally:
    X = _unnamed(model, X)
    if not is_classifier(model):
        return tally(model, X, y, sample_weight, offset)
    weights = arrays.check_sample_weight(sample_weight, X.shape[0])
    total = float(X.shape[0] if weights is None else weights.sum())
    with np.errstate(over="ignore", invalid="ignore"):  # in rows that may have no weight
        predicted = model.predict(X, **if_given(offset))
    error = np.array([1 - accuracy_score(y, predicted, sample_weight=weights if total else None)])
    return Tally(total, error, error, error)
