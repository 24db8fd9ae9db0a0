"""Held-out rows, and scikit-learn's scorers made to suit a fold."""

import copy
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.offsets import with_offset
from .._base.prediction import HeldOutRows, linear_predictor
from .._base.solving import Parameters
from .._input.arrays import Floats, is_dask
from .._input.dataset import Dataset, Part
from .._input.reading import open_dataset
from .._input.task import Task
from .._input.used_columns import UsedColumns
from .._matrix import design_matrix
from .._problem import Loss
from .._problem.block import Block
from .path import PathSegment

Scorer = Callable[..., float]

_RESIDUALS_AT_ONCE = 2**17
_LARGEST_EXPONENT = 300.0  # scorers refuse a prediction that overflows or vanishes


@dataclass(frozen=True)
class HeldOut:
    """The rows on which a fold is scored: those of its test set that have weight."""

    whole: Dataset
    rows: NDArray[np.int64]
    y: NDArray[Any]
    weights: Floats | None
    offsets: Floats | None
    score_params: dict[str, Any]

    def matrix(self) -> Any:
        whole = self.whole
        return HeldOutRows(whole.take(self.rows)) if whole.X is None else whole.X[self.rows]

    def model(
        self, plain: Any, task: Task, fits: PathSegment, number: int, parameters: Parameters
    ) -> Any:
        """One of the fits as an estimator for a scorer, given its coefficients for all of X."""
        model = copy.copy(plain)
        model._set_strength(float(fits.values[number]))
        vars(model).update(model._model_attributes(task, parameters))
        model.n_iter_ = model._n_iter([int(fits.n_epochs[number])])
        model.converged_, model.dual_gap_ = bool(fits.converged[number]), fits.dual_gaps[number]
        model.step_size_, model.solver_ = np.float64(fits.step_size), fits.method
        return with_offset(model, self.offsets)

    def deviances(self, loss: Loss, columns: UsedColumns) -> Callable[[Floats, Floats], Floats]:
        """Twice the weighted mean loss, for each of a path's models and each target."""
        data = columns.of_data(self.whole.take(self.rows))
        parts = data.parts.with_shares(data.shares(data.totals[:, 0]))
        return lambda coefs, intercepts: parts.mean(_deviances, loss, coefs, intercepts)[0]

    def score_despite_overflow(self, scorer: Scorer, model: Any, X: Any) -> float:
        """One far row can make ``exp(z)`` overflow or vanish, which most scorers refuse.

        The model is then the worst, unless it only predicts zeros where y is zero.
        """
        failure, score = None, np.nan
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            try:
                score = scorer(model, X, self.y, **self.score_params)
            except Exception as error:
                failure = error
            if failure is None and not np.isnan(score):
                return score
            predictors = linear_predictor(model, X, None).ravel()
            floats, sizes = np.finfo(predictors.dtype), np.exp(predictors)
            is_zero, is_huge = sizes < floats.tiny, sizes > np.sqrt(floats.max)
            if not (is_zero | is_huge).any():
                if failure is not None:
                    raise failure
                return score
            # On predictions within range, whatever else the scorer objects to still surfaces.
            moves = np.where(is_zero, np.log(floats.tiny) + 1 - predictors, -predictors * is_huge)
            tamed = with_offset(model, moves if self.offsets is None else moves + self.offsets)
            score = scorer(tamed, X, self.y, **self.score_params)
        return -np.inf if is_huge.any() or self.y[is_zero].any() else score


def _deviances(part: Part, loss: Loss, coefs: Floats, intercepts: Floats) -> tuple[Floats]:
    design = design_matrix(part.X, part.weights, fit_intercept=True, n_threads=1, subset=part.rows)
    if not loss.is_quadratic:
        ys = part.y.reshape(design.n_rows, -1).T
        blocks = [Block(design, y, loss, offsets=part.offsets) for y in ys]
        models = np.dstack([coefs, intercepts]).astype(np.float64, order="C")[..., None]
        losses = 2 * np.array(
            [[b.evaluate(m).loss for b, m in zip(blocks, own, strict=True)] for own in models]
        )
        return (np.where(np.isnan(losses), np.inf, losses),)  # NaN would mean no fit
    y = part.y.reshape(design.n_rows, 1, -1)
    y = y if part.offsets is None else y - part.offsets[:, None, None]
    count, errors = max(1, _RESIDUALS_AT_ONCE // y.size), []
    for start in range(0, len(coefs), count):
        some = slice(start, start + count)
        models = np.vstack([coefs[some].reshape(-1, design.n_columns).T, intercepts[some].ravel()])
        residuals = design.matvec(np.ascontiguousarray(models, dtype=np.float64))
        residuals.reshape(len(y), -1, y.shape[2])[:] -= y
        errors.append(design.mean_squares(residuals).reshape(-1, y.shape[2]))
    return (np.concatenate(errors),)


def score_predictors(
    scorer: Scorer, plain: Any, predictors: Floats, y: Any, params: dict[str, Any], is_each: bool
) -> list[float]:
    """The score of given linear predictors, (rows, outputs); or if ``is_each``, each target's."""
    if is_each:
        pairs = zip(predictors.T, y.T, strict=True)
        return [
            score_predictors(scorer, plain, z[:, None], own, params, False)[0] for z, own in pairs
        ]
    model, count = copy.copy(plain), predictors.shape[1]
    for name in ("_encoding", "_had_offset", "_offset", "feature_names_in_"):
        vars(model).pop(name, None)
    vars(model).update(coef_=np.eye(count), intercept_=np.zeros(count), n_features_in_=count)
    limit = (
        _LARGEST_EXPONENT
        if not hasattr(model, "classes_") and model._loss().link.can_overflow
        else np.inf
    )
    return [scorer(model, np.clip(predictors, -limit, limit), y, **params)]


@contextmanager
def open_held_out(
    model: Any, X: Any, y: Any, score_params: dict[str, Any]
) -> Iterator[tuple[HeldOutRows, NDArray[Any], dict[str, Any]]]:
    """A scorer's arguments for a Dask X, with the rows of all of them in one order."""
    lazy = {f"_{name}": value for name, value in score_params.items() if is_dask(value)}
    from .._base.dask_prediction import bare_copy

    with open_dataset(bare_copy(model, X), X, y, None, 1, extras=lazy, is_fitted=True) as data:
        columns = data.columns()
        gathered = {name[1:]: columns[name] for name in lazy}
        if columns["offset"] is not None:  # from offset_column
            if score_params["offset"] is not None:
                raise ValueError("Give either offset or offset_column, not both.")
            gathered["offset"] = columns["offset"]
        yield HeldOutRows(data), columns["y"], score_params | gathered


def _parameters_of(scorer: Scorer) -> dict[str, inspect.Parameter]:
    """Of the metric, if ``make_scorer`` made the scorer. It has no public way to show that."""
    try:
        return dict(inspect.signature(getattr(scorer, "_score_func", scorer)).parameters)
    except (TypeError, ValueError):
        return {}


def takes_weights(scorer: Scorer) -> bool:
    parameters = _parameters_of(scorer)
    return "sample_weight" in parameters or any(
        p.kind is p.VAR_KEYWORD for p in parameters.values()
    )


def for_classes(scorer: Any, classes: NDArray[Any]) -> Scorer:
    """The scorer, told what a fold's rows cannot tell it, unless the user already has.

    That is which class is the positive one, and which class each column of scores belongs to.
    """
    given, parameters = getattr(scorer, "_kwargs", None), _parameters_of(scorer)
    if not isinstance(given, dict):
        return scorer
    told: dict[str, Any] = {}
    if "pos_label" in parameters and len(classes) == 2:
        told["pos_label"] = classes[1]
    if "labels" in parameters and getattr(scorer, "_response_method", "predict") != "predict":
        told["labels"] = classes
    scorer = copy.copy(scorer)
    scorer._kwargs = told | given
    return scorer
