"""The ``fit`` of the estimators that solve for one given penalty."""

import copy
import math
from abc import abstractmethod
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._engine import HISTORY_COLUMNS, Progress, Settings, Solution
from .._input import parameters as checks
from .._input.arrays import Floats
from .._input.dataset import Dataset
from .._input.penalty import unit_penalty
from .._input.targets import LabelMatrix
from .._input.task import Task, Workspace
from .._problem import Penalty
from .._reporting.callbacks import Hooks, fit_hooks, with_callbacks
from .._reporting.convergence import warn_of
from .._reporting.progress import ProgressBar, progress_bar
from .docstrings import with_shared_sections
from .linear_model import LinearModel, all_or_nothing
from .many_labels import solve_labels
from .solving import Fitter, Observer, Outcome, Parameters, multiples


class SingleFitModel(LinearModel):
    """A model whose parameters fix the penalty."""

    # The parameter that a regularization path varies.
    _strength_name: ClassVar[str] = "alpha"
    _strength_power: ClassVar[int] = 1  # the strength goes as this power of it
    warm_start: bool

    @abstractmethod
    def _strengths(self, task: Task) -> list[float]:
        """For each target, the multiplier of the penalty beside the weighted mean loss."""

    @abstractmethod
    def _parameter_for(self, strength: Any, task: Task) -> Any:
        """The value of the ``_strength_name`` parameter that gives this strength."""

    @abstractmethod
    def _l1_ratio(self) -> float:
        """The share of the l1 norm in the penalty."""

    @abstractmethod
    def _model_attributes(self, task: Task, model: Parameters) -> dict[str, Any]:
        """The attributes that prediction needs, in scikit-learn's shapes."""

    @abstractmethod
    def _n_iter(self, epochs: list[int]) -> Any:
        """``n_iter_`` in scikit-learn's shape, from the epochs of each solve."""

    def _set_strength(self, value: float) -> None:
        setattr(self, self._strength_name, value)

    @with_shared_sections
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If the fit fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        {fit_arguments}
        {offset}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit_and_warn(X, y, sample_weight, offset, {})
        return self

    def _fit_and_warn(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, params: dict[str, Any]
    ) -> None:
        with all_or_nothing(self):
            settings = self._settings()
            outcome = self._fit(X, y, sample_weight, offset, params, settings)
            warn_of(outcome.shortfalls, len(outcome.solutions), self, settings, stacklevel=4)

    @with_callbacks
    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        offset: Any,
        params: dict[str, Any],
        settings: Settings,
    ) -> Outcome:
        labels, hooks = self._labels_in(X, y), fit_hooks(self, X, y, sample_weight, params)
        given = y if labels is None else labels.columns([0])[:, 0]
        with self._open(X, given, sample_weight, settings, offset=offset) as data:
            if labels is None:
                return self._fit_dataset(data, settings, hooks)
            with hooks:
                return self._fit_labels(data, labels, settings)

    def _fit_dataset(
        self,
        data: Dataset,
        settings: Settings,
        callbacks: AbstractContextManager[Hooks | None],
        values: Floats | None = None,
        workspace: Workspace | None = None,
    ) -> Outcome:
        """``values`` gives each target its own parameter. A ``workspace`` must be this task's."""
        warm_start = checks.check_flag("warm_start", self.warm_start)
        earlier_classes = getattr(self, "classes_", None)
        task = self._task(data)
        start = self._earlier_model(task, earlier_classes) if warm_start else None
        workspace = workspace or Workspace(task, self._n_threads(), not settings.is_automatic)
        penalties = self._penalties(workspace, values)
        with (
            callbacks as hooks,
            progress_bar(self.verbose, type(self).__name__, settings.max_iter, "epoch") as bar,
        ):
            observer = self._observer(task, hooks, bar)
            outcome = Fitter(workspace, settings).solve(penalties, start, observer)
            if bar is not None:
                bar.move_to(outcome.n_epochs, outcome.dual_gap)
            self._store(task, outcome)
        return outcome

    def _fit_labels(
        self, data: Dataset, labels: LabelMatrix, settings: Settings, values: Floats | None = None
    ) -> Outcome:
        if self.joint_outputs:
            raise ValueError("joint_outputs cannot tie several labels: each has its own model.")
        shape, start = (labels.shape[1], data.n_features), None
        is_warm = checks.check_flag("warm_start", self.warm_start) and self._has_several_labels
        if is_warm and self.coef_.shape == shape:
            start = self._dense_coef().astype(float), self.intercept_ * float(self.fit_intercept)
        task, each = self._task(labels.dataset(data, 0)), {}
        with progress_bar(self.verbose, type(self).__name__, shape[0], "label") as bar:
            for label, outcome in solve_labels(self, data, labels, settings, start, values):
                each[label] = outcome
                if bar is not None:
                    bar.advance(outcome.dual_gap, 1)
        outcome = Outcome.joined([each[label] for label in range(shape[0])])
        self._store(task, outcome)
        self._record_labels(labels)
        return outcome

    def _penalties(self, workspace: Workspace, values: Floats | None = None) -> list[Penalty]:
        l1_ratio, strengths = self._l1_ratio(), self._finite_strengths(workspace.task)
        if values is not None:
            other = copy.copy(self)
            other._set_strength(1.0)
            strengths = (values**self._strength_power * other._strengths(workspace.task)).tolist()
        return multiples(partial(self._unit_penalty, workspace, l1_ratio), strengths)

    def _unit_penalty(
        self, workspace: Workspace, l1_ratio: float, is_unused: bool = False
    ) -> Penalty:
        task = workspace.task
        # With no l1 term a softmax has nothing to tie.
        is_joint = task.is_joint and (l1_ratio > 0 or task.loss.is_quadratic)
        return unit_penalty(self, l1_ratio, workspace, is_joint, is_unused)

    def _finite_strengths(self, task: Task) -> list[float]:
        strengths = self._strengths(task)
        if not all(map(math.isfinite, strengths)):
            raise ValueError(
                f"The penalty overflows: {self._strength_name} is too extreme for weights that "
                f"sum to {task.total_weight:g}."
            )
        return strengths

    def _earlier_model(self, task: Task, earlier_classes: NDArray[Any] | None) -> Parameters | None:
        """The previous fit as a starting point, or None if it does not suit this task."""
        if not hasattr(self, "coef_"):
            return None
        coef = np.atleast_2d(self._dense_coef()).astype(np.float64)
        if coef.shape != (len(task.default_intercept), task.data.n_features):
            return None
        if earlier_classes is not None and not np.array_equal(earlier_classes, self.classes_):
            return None
        intercept = np.zeros(len(coef))
        if task.fit_intercept:
            intercept += getattr(self, "intercept_", 0.0)
        return (coef, intercept) if np.isfinite(coef).all() else None

    def _observer(
        self, task: Task, hooks: Hooks | None, bar: ProgressBar | None
    ) -> Observer | None:
        if hooks is None and bar is None:
            return None

        def observe(progress: Progress, current_model: Any) -> bool:
            if bar is not None:
                bar.move_to(int(progress.epoch), progress.dual_gap)
            return hooks is not None and hooks.step(
                "epoch", lambda: self._model_attributes(task, current_model())
            )

        return observe

    def _store(self, task: Task, outcome: Outcome) -> None:
        solutions = outcome.solutions
        self.__dict__.pop("_past", None)
        self.__dict__.update(self._model_attributes(task, (outcome.coef, outcome.intercept)))
        self.n_iter_ = self._n_iter([int(solution.n_epochs) for solution in solutions])
        self.converged_, self.solver_ = outcome.converged, outcome.method
        self.dual_gap_ = _one_or_many([solution.dual_gap for solution in solutions])
        self.step_size_ = _one_or_many([solution.step_size for solution in solutions])
        self._total_weight = task.total_weight  # by which inference knows the training data
        self.history_ = _joined_history(solutions)


def _one_or_many(values: list[float]) -> Any:
    if len(values) > 1:
        return np.array(values, dtype=np.float64)
    return np.float64(values[0] if values else 0.0)


def _joined_history(solutions: list[Solution]) -> dict[str, NDArray[Any]]:
    histories = [solution.history for solution in solutions]
    if not histories:
        return {name: np.zeros(1) for name in HISTORY_COLUMNS}
    if len(histories) == 1:
        return histories[0]
    joined = {name: np.concatenate([part[name] for part in histories]) for name in histories[0]}
    lengths = [len(part["epoch"]) for part in histories]
    return {**joined, "target": np.repeat(np.arange(len(histories)), lengths)}
