"""Regression under any of the losses, with its penalty chosen by cross-validation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._base.loss_choice import AnyLossRegressor
from .._selection.alpha_search import by_ratio
from .._selection.regression import CrossValidatedRegressor
from .regression import SAGARegressor


@with_shared_sections
class SAGARegressorCV(AnyLossRegressor, CrossValidatedRegressor):
    """:class:`SAGARegressor`, with ``alpha`` and ``l1_ratio`` chosen by cross-validation.

    It follows scikit-learn's ``ElasticNetCV``, for every loss. Each fold fits one warm-started
    path for each l1 ratio, and the winner is then fitted on all rows.

    Parameters
    ----------
    alphas : int or array-like, default=100
        The values to try; or how many to space evenly on a log scale for each l1 ratio, as
        :func:`regularization_path` does.
    l1_ratio : float or array-like, default=0.5
        The share of the l1 norm in the penalty, or several to try.
    eps : float or "auto", default="auto"
        The ratio of the smallest ``alpha`` of an automatic grid to the largest. "auto" is 1e-3, or
        1e-6 for a pure l2 penalty. If a clearly better ``alpha`` lies beyond, "auto" reaches it,
        and a number warns.
    {loss_parameters}
    scoring : str or callable, default=None
        The name of a scikit-learn scorer, or ``scorer(estimator, X, y)``, to choose by. None
        chooses the least mean loss. ``score`` is R² or D² in either case.
    {cross_validation_parameters}
    {solver_parameters}
    {feature_groups}
    {joint_outputs}
    {idle_lasso_parameters}

    Attributes
    ----------
    alpha_ : float
        The chosen strength of the penalty.
    l1_ratio_ : float
        The chosen l1 ratio.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The values tried, from the largest down; a row for each ratio if they differ.
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        Twice the weighted mean loss on the held-out rows: the squared error, or the deviance.
    scores_ : ndarray of the same shape
        What the choice maximised: the scorer's values, or else ``-mse_path_``.
    {final_regression_attributes}
    {shared_attributes}

    See Also
    --------
    sagakit.plot.ValidationDisplay : Draws the scores against ``alpha``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGARegressorCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = SAGARegressorCV(loss="gamma", l1_ratio=[0.5, 1], alphas=20).fit(X, y)
    >>> model.l1_ratio_, model.mse_path_.shape
    (1.0, (2, 20, 5))
    """

    def __init__(
        self,
        *,
        alphas: int | ArrayLike = 100,
        l1_ratio: float | ArrayLike = 0.5,
        eps: float | str = "auto",
        loss: str = "squared_error",
        epsilon: float = 1.35,
        power: float = 1.5,
        dispersion: float = 1.0,
        quantile: float = 0.5,
        scoring: str | Callable[..., float] | None = None,
        cv: Any = None,
        select: str = "best",
        alpha_per_target: bool = False,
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
        n_jobs: int | None = None,
        precompute: bool | str | ArrayLike = "auto",
        copy_X: bool = True,
        selection: str = "cyclic",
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
        self.alphas = alphas
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.loss = loss
        self.epsilon = epsilon
        self.power = power
        self.dispersion = dispersion
        self.quantile = quantile
        self.scoring = scoring
        self.cv = cv
        self.select = select
        self.alpha_per_target = alpha_per_target
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    @property
    def penalty(self) -> str:
        """What ``l1_ratio_`` gives. ``SelectFromModel`` reads it to choose its threshold."""
        return {1: "l1", 0: "l2"}.get(vars(self).get("l1_ratio_", -1), "elasticnet")

    def _plain_model(self) -> SAGARegressor:
        return SAGARegressor(**self._loss_parameters(), **self._shared_parameters())

    def _variants(self) -> list[dict[str, Any]]:
        return by_ratio(self.l1_ratio)

    def _keep_choice(
        self, variant: dict[str, Any], scores: NDArray[Any], deviances: NDArray[Any]
    ) -> None:
        super()._keep_choice(variant, scores, deviances)
        self.l1_ratio_, self.scores_ = variant["l1_ratio"], scores

    def _chosen_parameters(self) -> dict[str, Any]:
        return {"alpha": self.alpha_, "l1_ratio": self.l1_ratio_}
