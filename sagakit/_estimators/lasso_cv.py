"""The lasso with its penalty chosen by cross-validation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._selection.regression import CrossValidatedRegressor
from .lasso import SAGAElasticNet, SAGALasso


@with_shared_sections
class SAGALassoCV(CrossValidatedRegressor):
    """The lasso, with ``alpha`` chosen by cross-validation along a warm-started path.

    It follows scikit-learn's ``LassoCV``: the ``alpha`` with the least mean squared error on
    held-out rows wins, and :class:`SAGALasso` is then fitted with it on all rows.

    Parameters
    ----------
    eps : float or "auto", default=1e-3
        The ratio of the smallest ``alpha`` of an automatic grid to the largest. If a clearly better
        one lies beyond, "auto" reaches it, and a number warns.
    alphas : int or array-like, default=100
        The values to try; or how many to space evenly on a log scale, downwards from the smallest
        ``alpha`` that zeroes every penalised coefficient.
    {cross_validation_parameters}
    {solver_parameters}
    {feature_groups}
    {idle_lasso_parameters}

    Attributes
    ----------
    alpha_ : float
        The chosen strength of the penalty.
    alphas_ : ndarray of shape (n_alphas,)
        The values tried, from the largest down.
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        The weighted mean squared error on the held-out rows of each fold.
    {final_regression_attributes}
    {shared_attributes}

    See Also
    --------
    regularization_path : The coefficients along the path.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGAElasticNet, SAGALassoCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> SAGALassoCV(alphas=[1.0, 0.3, 0.03], random_state=0).fit(X, y).alpha_
    0.03
    """

    def __init__(
        self,
        *,
        eps: float | str = 1e-3,
        alphas: int | ArrayLike = 100,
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
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.select = select
        self.alpha_per_target = alpha_per_target
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    @staticmethod
    def path(X: Any, y: ArrayLike, **params: Any) -> tuple[Any, ...]:
        """Fit a lasso with no intercept along a path, as scikit-learn's ``lasso_path`` does.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,)
            The targets.
        **params : dict
            Those of :meth:`SAGAElasticNet.path`, but for ``l1_ratio``.

        Returns
        -------
        tuple
            As from :meth:`SAGAElasticNet.path`.
        """
        return SAGAElasticNet.path(X, y, l1_ratio=1.0, **params)

    def _plain_model(self) -> SAGALasso:
        return SAGALasso(**self._shared_parameters())

    def _variants(self) -> list[dict[str, Any]]:
        return [{}]
