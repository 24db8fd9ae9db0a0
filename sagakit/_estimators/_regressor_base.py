"""What the regressors share: targets, prediction and the shapes of their attributes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._problem import Loss, SquaredLoss
from . import _validation as validation
from ._base import LinearModel
from ._dask import blockwise_on_dask, lazy_on_dask
from ._single_fit import SingleFitModel
from ._task import Parameters, Target, Task


class LinearRegressor(RegressorMixin, LinearModel):
    """A linear model of one or more numeric targets."""

    def _loss(self) -> Loss:
        return SquaredLoss()

    def _task(self, X: Any, y: Any, sample_weight: Any) -> Task:
        loss = self._loss()
        validation.require_target(self, y)
        X = validation.check_training_matrix(self, X)
        n_samples = X.shape[0]
        y = validation.check_regression_target(y, n_samples)
        weights = validation.check_sample_weight(sample_weight, n_samples)
        columns = np.require(y.reshape(n_samples, -1).T, requirements=("C", "A"))
        return Task(
            X=X,
            targets=[Target(column, slice(i, i + 1)) for i, column in enumerate(columns)],
            weights=weights,
            total_weight=validation.sum_of_weights(weights, n_samples),
            loss=loss,
            fit_intercept=bool(self.fit_intercept),
            default_intercept=np.zeros(len(columns)),
            y_ndim=y.ndim,
        )

    score = blockwise_on_dask(RegressorMixin.score)

    @lazy_on_dask
    def predict(self, X: Any) -> NDArray[Any]:
        """Predict the targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        scores = self._linear_predictor(X)
        return scores[:, 0] if scores.ndim == 2 and scores.shape[1] == 1 else scores

    @property
    def sparse_coef_(self) -> sparse.csr_matrix:
        """``coef_`` as a CSR matrix of shape (n_targets, n_features)."""
        check_is_fitted(self, "coef_")
        return sparse.csr_matrix(self.coef_)

    def _dense_coef(self) -> NDArray[Any]:
        coef = super()._dense_coef()
        return coef[0] if np.ndim(coef) == 2 and len(coef) == 1 else coef


class SingleFitRegressor(LinearRegressor, SingleFitModel):
    """A regressor with the attribute shapes of scikit-learn's ``ElasticNet``."""

    def _model_attributes(self, task: Task, model: Parameters) -> dict[str, Any]:
        coef, intercept = model
        shaped_intercept = intercept if task.y_ndim == 2 else intercept[0]
        return {
            "coef_": coef if len(coef) > 1 else coef[0],
            "intercept_": shaped_intercept if task.fit_intercept else 0.0,
        }

    def _n_iter(self, epochs: list[int]) -> Any:
        return epochs if len(epochs) > 1 else epochs[0]

    def _parameter_for(self, strength: Any, task: Task) -> Any:
        return strength

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
