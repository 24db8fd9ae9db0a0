"""The linear support vector classifier."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._base.classifier import ABSENT_SOFTMAX_INTERCEPT, LinearClassifier
from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._base.single_fit import SingleFitModel
from .._base.solving import Parameters
from .._input import parameters as checks
from .._input.arrays import sum_of_weights
from .._input.dataset import Dataset
from .._input.task import Labelling, Task
from .._problem import Loss
from .._problem.losses.hinge import HingeLoss, SquaredHingeLoss

_LOSSES = {"squared_hinge": SquaredHingeLoss, "hinge": HingeLoss}


@with_shared_sections
class SAGALinearSVC(LinearClassifier, SingleFitModel):
    """A linear support vector classifier; with three classes or more, each against the rest.

    With ``s`` the sample weights times the class weights, it minimises::

        C * sum(s * loss) + l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|_2^2

    That is the problem of scikit-learn's ``LinearSVC``, except that the intercept has no penalty.
    So under the hinge it is that of ``SVC(kernel="linear")``. See :doc:`/svm`.

    Parameters
    ----------
    C : float, default=1.0
        The inverse of the penalty's strength.
    loss : {"squared_hinge", "hinge"}, default="squared_hinge"
        The hinge is ``max(0, 1 - z)`` for a row of the class and ``max(0, 1 + z)`` for any other.
        It has a corner, so it takes no named ``solver`` or numeric ``step_size``.
    l1_ratio : float, default=0.0
        The share of the l1 norm in the penalty.
    penalty : {"auto", "l1", "l2", "elasticnet"}, default="auto"
        "auto" and "elasticnet" follow ``l1_ratio``; "l1" and "l2" overrule it.
    class_weight : dict or "balanced", default=None
        A weight for each class, by label; 1 for a class left out. "balanced" gives all classes
        the same total weight. Against the rest, only the class's own rows get it, as in
        ``LinearSVC``.
    {solver_parameters}
    {feature_groups}
    {single_fit_parameters}
    {idle_logistic_parameters}
    multi_class : {"ovr"}, default="ovr"
        Accepted as in scikit-learn. "crammer_singer" is refused.

    Attributes
    ----------
    {classification_attributes}
    n_iter_ : int
        The epochs run; the most over the classes.
    {shared_attributes}

    See Also
    --------
    SAGALogisticRegression : A linear classifier that gives probabilities.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sagakit import SAGALinearSVC
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = SAGALinearSVC(loss="hinge").fit(X, y)
    >>> print(model.converged_, round(model.score(X, y), 2))
    True 0.96
    """

    _strength_name, _strength_power = "C", -1

    def __init__(
        self,
        C: float = 1.0,
        *,
        loss: str = "squared_hinge",
        l1_ratio: float = 0.0,
        penalty: str = "auto",
        class_weight: dict[Any, float] | str | None = None,
        solver: str | BaseEstimator = "auto",
        step_size: str | float = "auto",
        sampling: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_factor: ByFeature = None,
        standardize: bool = False,
        bounds: BoundsOption = None,
        categorical_features: Any = "auto",
        missing: str = "error",
        offset_column: Any = None,
        feature_groups: ByFeature = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        dual: bool | str = "auto",
        intercept_scaling: float = 1.0,
        multi_class: str = "ovr",
    ) -> None:
        super().__init__(
            solver=solver,
            step_size=step_size,
            sampling=sampling,
            tol=tol,
            max_iter=max_iter,
            fit_intercept=fit_intercept,
            positive=positive,
            penalty_factor=penalty_factor,
            standardize=standardize,
            bounds=bounds,
            categorical_features=categorical_features,
            missing=missing,
            offset_column=offset_column,
            random_state=random_state,
            verbose=verbose,
            n_jobs=n_jobs,
        )
        self.C = C
        self.loss = loss
        self.l1_ratio = l1_ratio
        self.penalty = penalty
        self.class_weight = class_weight
        self.feature_groups = feature_groups
        self.warm_start = warm_start
        self.dual = dual
        self.intercept_scaling = intercept_scaling
        self.multi_class = multi_class

    def _loss(self) -> Loss:
        checks.check_option("loss", self.loss, _LOSSES)
        return _LOSSES[self.loss]()

    def _has_corner(self) -> bool:
        return self._loss().has_corner

    def _task(self, data: Dataset) -> Task:
        if self.multi_class != "ovr":
            raise ValueError(
                f"multi_class={self.multi_class!r} is not supported: each class is fitted against "
                "the rest. For one model of all the classes, use SAGALogisticRegression."
            )
        if len(self._record_classes(data)) == 2:
            return self._task_of_all_classes(data, self._loss())
        classes, totals = self.classes_, data.totals.sum(axis=0)
        factors, options = self._class_factors(data), self._task_options(data, len(classes))
        whole = Task(
            targets=[],
            total_weight=sum_of_weights(totals),
            loss=self._loss(),
            default_intercept=np.zeros(len(classes)),
            labelling=Labelling(classes, np.arange(float(len(classes))), None),
            **options,
        )
        targets, subtasks = [], []
        for number, codes in enumerate(np.eye(len(classes))):
            own = None if factors is None else np.where(codes, factors, 1.0)
            weights = totals if own is None else own * totals
            lead = int(weights @ (1 - codes) > 0) - int(weights[number] > 0)
            if (lead and self.fit_intercept) or not weights.any():  # a side has no weight
                whole.default_intercept[number] = lead * ABSENT_SOFTMAX_INTERCEPT
                continue
            total = sum_of_weights(weights, source="class_weight times sample_weight")
            targets.append(slice(number, number + 1))
            subtasks.append(
                replace(
                    whole,
                    targets=[slice(None)],
                    total_weight=total,
                    default_intercept=np.zeros(1),
                    labelling=Labelling(classes, codes, own),
                    is_standardized=False,
                )
            )
        return replace(whole, targets=targets, subtasks=subtasks)

    def _is_pure_l1(self) -> bool:
        return np.array_equal(np.asarray(self.l1_ratio), 1)

    def _l1_ratio(self) -> float:
        checks.check_option("penalty", self._penalty_meant, ("auto", "l1", "l2", "elasticnet"))
        return checks.resolve_l1_ratio(self._penalty_meant, self.l1_ratio)

    def _strengths(self, task: Task) -> list[float]:
        alpha = 1 / checks.check_positive("C", self.C)
        return [alpha / own.total_weight for own in task.subtasks or [task] * len(task.targets)]

    def _parameter_for(self, strength: Any, task: Task) -> Any:
        return 1 / strength / max(own.total_weight for own in task.subtasks or [task])

    def _model_attributes(self, task: Task, model: Parameters) -> dict[str, Any]:
        return {"coef_": model[0], "intercept_": model[1]}

    def _n_iter(self, epochs: list[int]) -> Any:
        return max(epochs, default=0)
