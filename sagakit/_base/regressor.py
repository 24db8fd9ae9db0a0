"""What the regressors share: targets, prediction and the shapes of their attributes."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_consistent_length
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from .._input import parameters as checks
from .._input.arrays import check_sample_weight, sum_of_weights
from .._input.dataset import Dataset
from .._input.diagnosis import refuse_hidden_missing
from .._input.task import Task
from .._problem import JointSquaredLoss, Loss
from .deviance import share_explained, tally
from .docstrings import with_shared_sections
from .drop_in import as_csr
from .linear_model import LinearModel
from .loss_table import build_loss
from .offsets import if_given, record_offset
from .partial_fit import UpdatableModel
from .prediction import blockwise_on_dask, lazy_on_dask
from .solving import Parameters


class LinearRegressor(RegressorMixin, LinearModel):
    """A linear model of one or more numeric targets."""

    def _loss_choice(self) -> dict[str, Any]:
        """The loss that the parameters ask for, as plain values that ``build_loss`` takes."""
        return {"loss": "squared_error"}

    def _loss(self) -> Loss:
        return build_loss(self._loss_choice())

    def _fitted_loss_choice(self) -> dict[str, Any]:
        """As fitted, whatever is set later; as ``loss`` says if the coefficients were given."""
        return vars(self).get("_fitted_loss") or self._loss_choice()

    def _loss_as_fitted(self) -> Loss:
        return build_loss(self._fitted_loss_choice())

    def _task(self, data: Dataset) -> Task:
        record_offset(self, data)
        n_targets = data.target_shape[0] if data.target_shape else 1
        options, loss = self._task_options(data, n_targets), self._loss_as_fitted()
        targets = [slice(i, i + 1) for i in range(n_targets)]
        if options["is_joint"]:
            if not loss.is_quadratic:
                raise ValueError("joint_outputs ties several targets only under the squared loss.")
            targets, loss = [slice(None)], JointSquaredLoss(n_targets)
        return Task(
            targets=targets,
            total_weight=sum_of_weights(data.totals),
            loss=loss,
            default_intercept=np.zeros(n_targets),
            y_ndim=1 + len(data.target_shape),
            **options,
        )

    @blockwise_on_dask
    @with_shared_sections
    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return R²; with a log or logit link, the share of deviance explained (D²).

        Parameters
        ----------
        {score_arguments}

        Returns
        -------
        float
            The score, averaged over the targets. 1 is perfect, and 0 is as good as the mean of y.
            With such a link, a constant y gives a warning, and -inf or NaN.
        """
        refuse_hidden_missing("y", y)
        if not (loss := self._loss_as_fitted()).link.is_identity:
            return share_explained(loss, [tally(self, X, y, sample_weight, offset)])
        if sample_weight is None:
            return r2_score(y, self.predict(X, **if_given(offset)))
        with np.errstate(over="ignore", invalid="ignore"):  # in rows that may have no weight
            predicted = self.predict(X, **if_given(offset))
        weights = check_sample_weight(sample_weight, len(predicted))
        assert weights is not None
        sum_of_weights(weights)
        check_consistent_length(y, predicted)
        kept = weights > 0
        return r2_score(np.asarray(y)[kept], predicted[kept], sample_weight=weights[kept])

    @lazy_on_dask
    @with_shared_sections
    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Predict the targets; with a log or logit link, their expected values.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        scores = self._linear_predictor(X, offset)
        scores = self._loss_as_fitted().link.inverse(scores)
        return scores[:, 0] if scores.ndim == 2 and scores.shape[1] == 1 else scores

    @property
    def sparse_coef_(self) -> sparse.csr_matrix | sparse.csr_array:
        """``coef_`` as a CSR matrix of shape (n_targets, n_features)."""
        check_is_fitted(self, "coef_")
        return as_csr(self.coef_)

    def _dense_coef(self) -> NDArray[Any]:
        coef = super()._dense_coef()
        return coef[0] if np.ndim(coef) == 2 and len(coef) == 1 else coef


class SingleFitRegressor(LinearRegressor, UpdatableModel):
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


class ElasticNetRegressor(SingleFitRegressor):
    """A regressor whose ``alpha`` and ``l1_ratio`` weigh the penalty beside the mean loss."""

    __metadata_request__fit: ClassVar = {"check_input": UNUSED}
    alpha: float
    l1_ratio: float

    @property
    def penalty(self) -> str:
        """The penalty that ``l1_ratio`` gives: "l1", "l2" or "elasticnet".

        It is read-only. ``SelectFromModel`` reads it to choose its threshold.
        """
        if np.array_equal(self.l1_ratio, 1):
            return "l1"
        return "l2" if np.array_equal(self.l1_ratio, 0) else "elasticnet"

    def _strengths(self, task: Task) -> list[float]:
        return [checks.check_non_negative("alpha", self.alpha)] * len(task.targets)

    def _l1_ratio(self) -> float:
        return checks.check_fraction("l1_ratio", self.l1_ratio)

    @with_shared_sections
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If the fit fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        {fit_arguments}
        check_input : bool, default=True
            Accepted as in scikit-learn, with no effect.
        {offset}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit_and_warn(X, y, sample_weight, offset, {})
        return self
