"""Logistic and softmax regression for a given penalty."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from .._base import drop_in
from .._base.classifier import ABSENT_SOFTMAX_INTERCEPT
from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._base.logistic_classifier import LogisticClassifier
from .._base.partial_fit import UpdatableModel
from .._base.solving import Parameters
from .._input import parameters as checks
from .._input.task import Task


@with_shared_sections
class SAGALogisticRegression(LogisticClassifier, UpdatableModel):
    """Logistic regression; softmax regression for three classes or more.

    Solves the problem of scikit-learn's ``LogisticRegression``. With ``s`` the sample weights
    times the class weights, it minimises::

        C * sum(s * log_loss) + l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|_2^2

    Parameters
    ----------
    penalty : {"auto", "l1", "l2", "elasticnet", None}, default="auto"
        "auto" and "elasticnet" follow ``l1_ratio``; "l1" and "l2" overrule it. None is no penalty.
    C : float, default=1.0
        The inverse of the penalty's strength. ``np.inf`` is no penalty.
    alpha : float, default=1.0
        The strength itself, ``1 / C``. Move only one of the two from its default.
    l1_ratio : float, default=0.0
        The share of the l1 norm in the penalty.
    class_weight : dict or "balanced", default=None
        A weight for each class, by label; 1 for a class left out. "balanced" gives all classes
        the same total weight, counting ``sample_weight``.
    {solver_parameters}
    {feature_groups}
    {joint_outputs}
    {single_fit_parameters}
    {idle_logistic_parameters}

    Attributes
    ----------
    {classification_attributes}
    n_iter_ : ndarray of shape (1,)
        The epochs run.
    {shared_attributes}

    See Also
    --------
    SAGALogisticRegressionCV : Chooses ``C`` and ``l1_ratio`` by cross-validation.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sagakit import SAGALogisticRegression
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SAGALogisticRegression(random_state=0).fit(X, y)
    >>> model.predict_proba(X[:1]).round(2)
    array([[0.98, 0.02, 0.  ]])
    """

    _strength_name, _strength_power = "C", -1

    def __init__(
        self,
        penalty: str | None = "auto",
        *,
        C: float | str = 1.0,
        alpha: float = 1.0,
        l1_ratio: float | None = 0.0,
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
        joint_outputs: bool = False,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        dual: bool | str = False,
        intercept_scaling: float | str = 1.0,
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
        self.feature_groups = feature_groups
        self.joint_outputs = joint_outputs
        self.warm_start = warm_start
        self.penalty = penalty
        self.C = C
        self.l1_ratio = l1_ratio
        self.class_weight = class_weight
        self.alpha = alpha
        self.dual = dual
        self.intercept_scaling = intercept_scaling

    @with_shared_sections
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit the model. If the fit fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        {fit_arguments}
        {offset}
        **params : dict
            With metadata routing enabled, whatever the callbacks have requested.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        drop_in.refuse_unrouted(self, set(params))
        self._fit_and_warn(X, y, sample_weight, offset, params)
        return self

    def _is_pure_l1(self) -> bool:
        return np.array_equal(np.asarray(self.l1_ratio), 1)

    def _l1_ratio(self) -> float:
        return checks.resolve_l1_ratio(self._penalty_meant, self.l1_ratio)

    def _strengths(self, task: Task) -> list[float]:
        alpha = drop_in.logistic_strength(self.C, self.alpha)
        strength = 0.0 if self._penalty_meant is None else alpha / task.total_weight
        return [strength] * len(task.targets)

    def _set_strength(self, value: float) -> None:
        self.C, self.alpha = value, 1.0

    def _parameter_for(self, strength: Any, task: Task) -> Any:
        return 1 / strength / task.total_weight

    def _earlier_model(self, task: Task, earlier_classes: NDArray[Any] | None) -> Parameters | None:
        model = super()._earlier_model(task, earlier_classes)
        if model is None:
            return None
        # A class that had no weight then, and has some now, would start infinitely far away.
        returns = (model[1] == ABSENT_SOFTMAX_INTERCEPT) & (task.default_intercept == 0)
        return None if returns.any() else model

    def _model_attributes(self, task: Task, model: Parameters) -> dict[str, Any]:
        return {"coef_": model[0], "intercept_": model[1]}

    def _n_iter(self, epochs: list[int]) -> Any:
        return np.array([sum(epochs)], dtype=np.int32)
