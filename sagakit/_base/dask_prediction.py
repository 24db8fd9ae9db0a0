"""Predictions and scores for Dask input, made beside each block."""

import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data import dask
from .._input import arrays
from .._input.arrays import Floats
from .._problem.losses.log_link import half_deviance
from .prediction import if_given


def predict_lazily(estimator: Any, method: str, X: Any, offset: Any) -> Any:
    """A Dask array with the method's result for each row block of X."""
    model = bare_copy(estimator, X)
    dtype = np.result_type(*X.dtypes) if _has_plain_columns(X) else getattr(X, "dtype", float)
    row = np.zeros((1, model.coef_.shape[-1]), np.float32 if dtype == np.float32 else np.float64)
    no_rows = getattr(model, method)(row, **if_given(None if offset is None else 0.0))[:0]
    return dask.map_rows(partial(_predict, model, method, no_rows), X, no_rows, if_given(offset))


def score_blocks(estimator: Any, X: Any, y: Any, sample_weight: Any, offset: Any) -> float:
    """Accuracy, or the share of the deviance explained: R² for squares, and D² for a log link."""
    model = bare_copy(estimator, X)
    arrays.require_target(estimator, y)
    power = model._fitted_power
    deviance = partial(_deviance, power)
    columns = {"y": y, "sample_weight": sample_weight, "offset": offset}
    read = partial(_tally, model, power)
    with dask.open_blocks(X, columns, read, copy.copy, is_read_once=True) as (_, tallies):
        weights, errors, means, spreads = map(np.array, zip(*tallies, strict=True))
    shares = weights / arrays.sum_of_weights(weights)
    errors, means, spreads, shares = (a[weights > 0] for a in (errors, means, spreads, shares))
    error = shares @ errors
    if is_classifier(model):
        return float(1 - error[0])
    # Every such deviance splits exactly into a part within the blocks and a part between them.
    mean = means[shares.argmax()] + shares @ (means - means[shares.argmax()])
    spread = shares @ (spreads + deviance(means, mean))
    unexplained = np.divide(error, spread, out=(error > 0).astype(float), where=spread > 0)
    return float(1 - unexplained.mean())


def _has_plain_columns(X: Any) -> bool:
    return all(isinstance(dtype, np.dtype) for dtype in getattr(X, "dtypes", [None]))


def bare_copy(estimator: Any, X: Any) -> Any:
    """Check X's columns, and return a bare copy of the model that no later change reaches."""
    check_is_fitted(estimator, "coef_")
    dask.check_table(X)
    header = dask.header_of(X)
    if header is None:
        width = estimator.coef_.shape[-1] if np.isnan(X.shape[1]) else X.shape[1]
        header = np.empty((0, width))
    validate_data(estimator, header, reset=False, skip_check_array=True)
    model = object.__new__(type(estimator))
    kept = ("coef_", "intercept_", "classes_", "n_features_in_")
    fitted = {name: value for name, value in vars(estimator).items() if name in kept}
    fitted["_fitted_power"] = 0.0 if is_classifier(estimator) else estimator._power()
    parameters = {name: None for name in estimator.get_params(deep=False)}
    vars(model).update(parameters | copy.deepcopy(fitted))
    return model


def _predict(model: Any, method: str, no_rows: Any, number: int, X: Any, offset: Any = None) -> Any:
    if X.shape[0] == 0:
        return no_rows
    with dask.naming_block(number):
        return _predict_block(model, method, X, offset).astype(no_rows.dtype, copy=False)


def _predict_block(model: Any, method: str, X: Any, offset: Any) -> Any:
    X = dask.as_numpy_or_scipy(X)
    if hasattr(X, "columns"):  # the names have been checked
        X = X.set_axis(range(X.shape[1]), axis=1)
    return getattr(model, method)(X, **if_given(offset))


class Tally(NamedTuple):
    """A block's weight, and its weighted means for each target."""

    weight: float
    error: Floats
    mean: Floats
    spread: Floats  # the deviance from that mean


def _tally(
    model: Any, power: float, number: int, X: Any, y: Any, sample_weight: Any, offset: Any
) -> Tally:
    n_rows = X.shape[0]
    weights = arrays.check_sample_weight(sample_weight, n_rows)
    weights = np.ones(n_rows) if weights is None else weights
    with np.errstate(over="ignore", invalid="ignore"):  # in rows that may have no weight
        predicted = _predict_block(model, "predict", X, offset)
    total = float(weights.sum())
    shares = weights / total if total else np.full(n_rows, 1 / n_rows)
    if is_classifier(model):
        error = np.array([1 - accuracy_score(y, predicted, sample_weight=shares)])
        return Tally(total, error, error, error)
    y = arrays.check_regression_target(y, n_rows).reshape(n_rows, -1)
    predicted = predicted.reshape(n_rows, -1)
    if y.shape != predicted.shape:
        raise ValueError(f"y has {y.shape[1]} targets, and the model {predicted.shape[1]}.")
    if not total:
        return Tally(total, y[0], y[0], y[0])
    if power and ((lowest := y[shares > 0].min()) < 0 or (power == 2 and lowest == 0)):
        rule = "be above zero" if power == 2 else "not be negative"
        raise ValueError(f"Under this loss the targets must {rule}; y holds {lowest:g}.")
    y, predicted, shares = y[shares > 0], predicted[shares > 0], shares[shares > 0]
    mean = y[0] + shares @ (y - y[0])  # exact for a constant y
    return Tally(
        total, shares @ _deviance(power, y, predicted), mean, shares @ _deviance(power, y, mean)
    )


def _deviance(power: float, y: Floats, predicted: Floats) -> Floats:
    if not power:
        return (y - predicted) ** 2
    with np.errstate(divide="ignore"):
        return half_deviance(power, y, np.log(predicted, dtype=np.float64))
