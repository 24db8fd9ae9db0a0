"""Regression under any of the losses, for a given penalty."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags, column_or_1d

from .._base.docstrings import with_shared_sections
from .._base.prediction import lazy_on_dask
from .._base.regressor import ElasticNetRegressor
from .._base.solving import Parameters
from .._input import parameters as checks
from .._input.dataset import Dataset
from .._input.task import Task
from .._problem import HuberLoss, Loss, PoissonLoss, SquaredLoss


@with_shared_sections
class SAGARegressor(ElasticNetRegressor):
    """Linear regression with an elastic-net penalty, and a squared, Huber or Poisson loss.

    Minimises the weighted mean of the loss plus::

        alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|_2^2)

    That is the problem of scikit-learn's ``ElasticNet``, of ``LinearRegression`` at ``alpha=0``,
    and of ``PoissonRegressor`` with ``loss="poisson"``.

    Parameters
    ----------
    alpha : float, default=1e-4
        The strength of the penalty.
    l1_ratio : float, default=0.0
        The share of the l1 norm in the penalty: 0 is ridge and 1 is the lasso.
    loss : {"squared_error", "huber", "poisson"}, default="squared_error"
        For the linear predictor ``z``, "squared_error" is ``(y - z)^2 / 2``. "huber" is the same
        up to ``|y - z| = epsilon`` and linear beyond. "poisson" is half the Poisson deviance of
        the prediction ``exp(z)``, and needs ``y >= 0``.
    epsilon : float, default=1.35
        The threshold of the Huber loss, in the units of y.
    {solver_parameters}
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
        solver: str | BaseEstimator = "auto",
        step_size: str | float = "auto",
        sampling: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_factor: ArrayLike | None = None,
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
            random_state=random_state,
            verbose=verbose,
            n_jobs=n_jobs,
        )
        self.warm_start = warm_start
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.loss = loss
        self.epsilon = epsilon
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    def _loss(self) -> Loss:
        checks.check_option("loss", self.loss, ("squared_error", "huber", "poisson"))
        epsilon = checks.check_positive("epsilon", self.epsilon)
        if self.loss == "huber":
            return HuberLoss(epsilon)
        return PoissonLoss() if self.loss == "poisson" else SquaredLoss()

    def _is_poisson(self) -> bool:
        return isinstance(self.loss, str) and self.loss == "poisson"

    @property
    def _uses_log_link(self) -> bool:
        """As fitted; as ``loss`` says if the coefficients were set by hand."""
        return vars(self).get("_has_log_link", self._is_poisson())

    def _task(self, data: Dataset) -> Task:
        task = super()._task(data)
        if self._is_poisson() and data.target_shape == (1,):
            column_or_1d([[0]], warn=True)  # as PoissonRegressor does
            return replace(task, y_ndim=1)
        return task

    def _model_attributes(self, task: Task, model: Parameters) -> dict[str, Any]:
        # The link belongs to the fit: setting ``loss`` later must not change the predictions.
        has_log_link = isinstance(task.loss, PoissonLoss)
        return {**super()._model_attributes(task, model), "_has_log_link": has_log_link}

    @lazy_on_dask
    def predict(self, X: Any) -> NDArray[Any]:
        """Predict the targets; with the Poisson loss, the expected counts.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        scores = super().predict(X)
        return np.exp(scores) if self._uses_log_link else scores

    def _metric(self, y: Any, predicted: NDArray[Any], sample_weight: Any) -> float:
        if not self._uses_log_link:
            return super()._metric(y, predicted, sample_weight)
        expected = predicted.astype(np.float64)
        pairs = zip(np.atleast_2d(np.asarray(y).T), np.atleast_2d(expected.T), strict=True)
        scores = [d2_tweedie_score(*pair, sample_weight=sample_weight, power=1) for pair in pairs]
        return float(np.mean(scores))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._is_poisson()
        # Several targets do work, but scikit-learn would test the claim on negative ones.
        tags.target_tags.multi_output = not self._is_poisson()
        return tags
