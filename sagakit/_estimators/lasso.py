"""The lasso and the elastic net, for a given penalty."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._base import drop_in
from .._base.docstrings import with_shared_sections
from .._base.regressor import ElasticNetRegressor


@with_shared_sections
class SAGALasso(ElasticNetRegressor):
    """Least squares with an l1 penalty: the problem of scikit-learn's ``Lasso``.

    Minimises, with the mean weighted by ``sample_weight``::

        mean((y - X @ w - b)^2) / 2 + alpha * |w|_1

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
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
    SAGALassoCV : Chooses ``alpha`` by cross-validation.
    SAGAElasticNet : With an l2 term too.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGALasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> SAGALasso(random_state=0).fit(X, y).coef_.nonzero()[0]
    array([2, 3, 8])
    """

    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        solver: str | BaseEstimator = "auto",
        step_size: str | float = "auto",
        sampling: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_factor: ArrayLike | None = None,
        standardize: bool = False,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        feature_groups: ArrayLike | None = None,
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
            random_state=random_state,
            verbose=verbose,
            n_jobs=n_jobs,
        )
        self.feature_groups = feature_groups
        self.joint_outputs = joint_outputs
        self.warm_start = warm_start
        self.alpha = alpha
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    path = staticmethod(drop_in.elastic_net_path)


@with_shared_sections
class SAGAElasticNet(ElasticNetRegressor):
    """Least squares with l1 and l2 penalties: scikit-learn's ``ElasticNet``, with its defaults.

    Minimises, with the mean weighted by ``sample_weight``::

        mean((y - X @ w - b)^2) / 2 + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|_2^2)

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    l1_ratio : float, default=0.5
        The share of the l1 norm in the penalty: 0 is ridge and 1 is the lasso.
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
    SAGARegressor : The same penalty with other losses.

    Examples
    --------
    >>> from sagakit import SAGAElasticNet
    >>> SAGAElasticNet().fit([[0.0], [2.0], [4.0]], [0.0, 4.0, 8.0]).coef_.round(2)
    array([1.53])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        solver: str | BaseEstimator = "auto",
        step_size: str | float = "auto",
        sampling: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_factor: ArrayLike | None = None,
        standardize: bool = False,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        feature_groups: ArrayLike | None = None,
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
            random_state=random_state,
            verbose=verbose,
            n_jobs=n_jobs,
        )
        self.feature_groups = feature_groups
        self.joint_outputs = joint_outputs
        self.warm_start = warm_start
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    path = staticmethod(drop_in.elastic_net_path)
