"""Regression under any of the losses, for a given penalty."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._base.loss_choice import AnyLossRegressor
from .._base.regressor import ElasticNetRegressor


@with_shared_sections
class SAGARegressor(AnyLossRegressor, ElasticNetRegressor):
    """Linear regression with an elastic-net penalty, and a choice of losses.

    Minimises the weighted mean of the loss plus::

        alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|_2^2)

    That is the problem of scikit-learn's ``ElasticNet``, of ``LinearRegression`` at ``alpha=0``,
    and of ``PoissonRegressor``, ``GammaRegressor`` and ``TweedieRegressor`` under their losses.

    Parameters
    ----------
    alpha : float, default=1e-4
        The strength of the penalty.
    l1_ratio : float, default=0.0
        The share of the l1 norm in the penalty: 0 is ridge and 1 is the lasso.
    {loss_parameters}
    {solver_parameters}
    {feature_groups}
    {joint_outputs}
    {single_fit_parameters}
    {idle_lasso_parameters}

    Attributes
    ----------
    {regression_attributes}
    n_iter_ : int or list of int
        The epochs run, for each target.
    {shared_attributes}

    See Also
    --------
    SAGARegressorCV : Chooses the penalty by cross-validation.
    SAGAElasticNet, SAGALasso : Least squares, with scikit-learn's defaults.
    SAGARidge : The l2 penalty alone, on the scale of scikit-learn's ``Ridge``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGARegressor
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> model = SAGARegressor(alpha=0.1, l1_ratio=0.5, random_state=0).fit(X, y)
    >>> print(model.converged_, round(model.score(X, y), 2))
    True 0.51
    """

    def __init__(
        self,
        alpha: float = 1e-4,
        *,
        l1_ratio: float = 0.0,
        loss: str = "squared_error",
        epsilon: float = 1.35,
        power: float = 1.5,
        dispersion: float = 1.0,
        quantile: float = 0.5,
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
        precompute: bool | str | ArrayLike = False,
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
        self.warm_start = warm_start
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.loss = loss
        self.epsilon = epsilon
        self.power = power
        self.dispersion = dispersion
        self.quantile = quantile
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    def _may_be_updated(self) -> bool:
        if self._has_corner():
            raise AttributeError(
                f"partial_fit does not take loss={self.loss!r}: a loss with a corner has no "
                "curvature by which to summarise the earlier rows."
            )
        return True
