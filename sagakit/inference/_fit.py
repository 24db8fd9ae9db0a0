"""A fitted estimator back on its training data, as the problem that it solved."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.utils.validation import check_is_fitted

from .._base.linear_model import LinearModel
from .._base.single_fit import SingleFitModel
from .._engine import Optimizer, Solution
from .._engine.reductions.collinearity import Basis
from .._engine.reductions.coordinates import Coordinates
from .._input.arrays import is_dask
from .._input.dataset import Dataset, Part
from .._input.frames.cells import as_table
from .._input.frames.fitted import check_columns
from .._input.reading import open_dataset
from .._input.task import Workspace
from .._input.used_columns import UsedColumns
from .._matrix.factor_table import FactorTable
from .._problem import Iterate, Objective, Penalty, Problem
from .._selection.cross_validation import CrossValidatedModel

_AUTOMATIC = {"solver": "auto", "step_size": "auto", "sampling": "auto", "max_iter": 1000}
# Of the objective: how far it may differ from the one that the fit recorded.
_SAME, _SAME_IN_SINGLE = 1e-9, 2e-6
_OTHER_DATA = (
    "summary needs the data that the model was fitted on, with the same further arguments of fit, "
    "and a model whose parameters have not changed since. But {}."
)


def single_fit_of(model: Any) -> SingleFitModel:
    """A copy of the estimator, or of its final fit, that solves by the quickest method."""
    if not isinstance(model, LinearModel):
        raise TypeError(
            f"summary needs an estimator of sagakit. Got {type(model).__name__}. Of a pipeline, "
            "pass the last step and the transformed X; of a search, its best_estimator_."
        )
    check_is_fitted(model, "coef_")
    if is_classifier(model) and not hasattr(model, "predict_proba"):
        raise TypeError(
            f"summary does not take a {type(model).__name__}, since a margin is no model of the "
            "classes' probabilities. Use SAGALogisticRegression."
        )
    if not hasattr(model, "history_"):
        raise ValueError(
            "summary needs coefficients that one fit has found. These were set by hand, or "
            "averaged over folds by refit=False."
        )
    if model._has_several_labels or np.ndim(getattr(model, "alpha_", 0)) > is_classifier(model):
        raise ValueError("summary needs a model of one target or label. Fit each on its own.")
    single: Any = model._final_fit() if isinstance(model, CrossValidatedModel) else copy.copy(model)
    vars(single).update(_AUTOMATIC, verbose=0, random_state=0)
    return single


class Fit:
    """``parameters`` are in the user's units, with the intercept last and a column for each output.

    ``is_left_out`` marks the columns that a fit without a penalty would hold at zero.
    """

    def __init__(self, model: SingleFitModel, data: Dataset) -> None:
        self.model, self.data = model, data
        self.task = task = model._task(data)
        if len(task.targets) != 1 or task.loss.n_outputs > task.loss.n_coupled:
            raise ValueError(
                "summary needs a model of one target, with two classes or more if it is a "
                "classifier. Fit each target on its own."
            )
        every = UsedColumns(None, data.n_features)
        workspace = Workspace(task, model._n_threads(), columns=every)
        self.problem, ratio = workspace.problem(0), model._l1_ratio()
        self.centred = self.problem.centred()
        (strength,) = model._finite_strengths(task)
        self.penalty = model._unit_penalty(workspace, ratio, strength == 0).times(strength)
        self.no_penalty = model._unit_penalty(workspace, 0.0, is_unused=True).times(0.0)
        held = self.no_penalty.left_out
        self.is_left_out = np.zeros(data.n_features, bool) if held is None else held
        self._evaluated: tuple[np.ndarray, Point] | None = None
        self.parameters = np.ascontiguousarray(model._parameters()[:, task.targets[0]])

    @property
    def objective(self) -> Objective:
        return Objective(self.centred, self.penalty)

    @property
    def is_penalised(self) -> bool:
        return bool((self.objective.movable & ~self.objective.unpenalised).any())

    def point(self) -> "Point":
        """On the centred columns."""
        if self._evaluated is None or self._evaluated[0] is not self.parameters:
            self._evaluated = self.parameters, Point.of(self.centred, self.parameters)
        return self._evaluated[1]

    def forget_point(self) -> None:
        self._evaluated = None

    def solve(self, penalty: Penalty, tol: float) -> Solution:
        """From the parameters in hand."""
        settings = replace(self.model._settings(), tol=tol)
        return Optimizer(self.problem, settings).solve(penalty, self.parameters)

    def is_at_a_bound(self) -> np.ndarray:
        """For each column and the intercept, in any output."""
        bounds, coef = self.problem.bounds, self.parameters[:-1]
        is_there = (coef <= 0) & bool(self.model.positive)
        if bounds is not None:
            is_there = (coef <= bounds.lower[:, None]) | (coef >= bounds.upper[:, None])
        return np.append(is_there.any(axis=1), False)


@dataclass
class Point:
    """A model in the coordinates of some view of the problem, and what a pass says of it."""

    problem: Problem
    iterate: Iterate

    @classmethod
    def of(cls, problem: Problem, parameters: np.ndarray, basis: Basis | None = None) -> "Point":
        user = Coordinates(problem.stats, problem.bounds, problem.offset)
        if basis is not None:
            user.basis, problem = basis, problem.with_combinations(basis.columns, basis.terms)
        return cls(problem, problem.evaluate(user.from_user(parameters)))


@contextmanager
def reopened(
    model: SingleFitModel, X: Any, y: Any, sample_weight: Any, offset: Any, extras: dict[str, Any]
) -> Iterator[Fit]:
    """It refuses any data but the fit's."""
    if offset is None and "_had_offset" in vars(model):
        raise ValueError(_OTHER_DATA.format("the fit had an offset, and none is given"))
    _check_columns(model, X)
    options: dict[str, Any] = {"offset": offset, "extras": extras}
    options |= {"is_fitted": True, "keeps_order": True}
    n_coefficients, classes = model._dense_coef().shape[-1], getattr(model, "classes_", None)
    with open_dataset(model, X, y, sample_weight, model._n_threads(), **options) as data:
        n_outputs = data.target_shape[0] if data.target_shape else 1
        if any(data.parts.gather(_has_unseen_level)):
            raise ValueError(_OTHER_DATA.format("X has a level that the fit did not see"))
        if data.n_features != n_coefficients:
            raise ValueError(_OTHER_DATA.format(f"X has {data.n_features} columns"))
        if classes is not None and not np.array_equal(classes, np.asarray(data.classes)):
            raise ValueError(_OTHER_DATA.format("y has other classes"))
        if is_regressor(model) and n_outputs != len(np.atleast_2d(model._dense_coef())):
            raise ValueError(_OTHER_DATA.format("y has another number of columns"))
        if extras and data.parts.is_local:
            data.parts = data.parts.map(lambda part: replace(part, extras=extras))
        fit = Fit(model, data)
        _check_objective(fit)
        yield fit


def _check_columns(model: SingleFitModel, X: Any) -> None:
    if not is_dask(X):
        check_columns(model, as_table(X))
        return
    from .._blocks import dask

    dask.check_table(X)
    if (header := dask.header_of(X)) is not None:
        check_columns(model, header)


def _has_unseen_level(part: Part) -> bool:
    return isinstance(part.X, FactorTable) and part.X.codes.min() < 0


def _check_objective(fit: Fit) -> None:
    """Its value at the coefficients is a fingerprint of the rows and of the parameters."""
    weight, given = vars(fit.model).get("_total_weight"), fit.task.total_weight
    if weight is not None and not np.isclose(weight, given, rtol=1e-9, atol=0):
        raise ValueError(
            _OTHER_DATA.format(
                f"their total weight is {given:.10g}, and the fit's was {weight:.10g}"
            )
        )
    objective, point = fit.objective, fit.point().iterate
    value = objective(point) + fit.penalty.constant * fit.problem.loss.n_outputs
    recorded = float(fit.model.history_["objective"][-1])
    is_double = fit.problem.stats.is_double and fit.model.coef_.dtype == np.float64
    # Rounding the coefficients moves each predictor by a share of its terms.
    terms = np.sqrt(fit.problem.stats.mean_square) @ np.abs(fit.parameters).max(axis=1)
    rounding = (np.finfo(float if is_double else np.float32).eps * terms) ** 2
    allowed = (_SAME if is_double else _SAME_IN_SINGLE) * recorded
    allowed += (rounding + np.sqrt(rounding * recorded)) * max(point.curvature, 1)
    if not abs(value - recorded) <= allowed:
        raise ValueError(
            _OTHER_DATA.format(f"the objective is {value:.10g}, and the fit's was {recorded:.10g}")
        )
