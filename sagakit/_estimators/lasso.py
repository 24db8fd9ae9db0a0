"""The elastic net and the lasso, for a given penalty."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._base import drop_in
from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._base.regressor import ElasticNetRegressor
from .path import regularization_path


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
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    @staticmethod
    def path(
        X: Any,
        y: ArrayLike,
        *,
        l1_ratio: float = 0.5,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        positive: bool = False,
        return_n_iter: bool = False,
        verbose: int = 0,
        **params: Any,
    ) -> tuple[Any, ...]:
        """Fit an elastic net with no intercept along a path, as scikit-learn's ``enet_path`` does.

        :func:`~sagakit.regularization_path` does the same for any estimator, with an intercept.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,)
            The targets.
        l1_ratio : float, default=0.5
            The share of the l1 norm in the penalty.
        eps : float, default=1e-3
            The ratio of the smallest ``alpha`` of an automatic grid to the largest.
        alphas : int or array-like, default=100
            The values of ``alpha``, or how many.
        positive : bool, default=False
            Whether the coefficients must be non-negative.
        return_n_iter : bool, default=False
            Whether to return each fit's epochs too.
        verbose : int, default=0
            1 prints the plan of the first fit, and then shows a progress bar.
        **params : dict
            ``tol``, ``max_iter``, ``random_state``, ``sample_weight``, and ``n_alphas`` for the
            count. The other arguments of ``enet_path`` have no effect.

        Returns
        -------
        tuple
            The values of ``alpha`` from the largest down, the coefficients with a column for each,
            and the relative duality gaps; then the epochs, if asked for.
        """
        weights = params.pop("sample_weight", None)
        values, settings = drop_in.path_arguments(y, alphas, params)
        model = SAGAElasticNet(
            l1_ratio=l1_ratio, fit_intercept=False, positive=positive, verbose=verbose, **settings
        )
        path = regularization_path(model, X, y, values=values, eps=eps, sample_weight=weights)
        found = path.param_values, path.coefs.T[None] if np.ndim(y) == 2 else path.coefs.T
        return (*found, path.dual_gaps, path.n_iters.tolist())[: 3 + bool(return_n_iter)]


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
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    path = staticmethod(SAGAElasticNet.path)
