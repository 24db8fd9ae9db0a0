"""Cox's proportional hazards model, for a given penalty."""

from contextlib import AbstractContextManager
from typing import Any, Self

from numpy.typing import ArrayLike

from .._base.baseline_hazard import baseline_of
from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature, all_or_nothing
from .._base.single_fit import SingleFitModel
from .._base.solving import Outcome, Parameters
from .._base.survival_model import SurvivalModel
from .._blocks import only
from .._engine import Settings
from .._input import parameters as checks
from .._input.arrays import Floats
from .._input.dataset import Dataset
from .._input.task import Task, Workspace
from .._reporting.callbacks import Hooks


@with_shared_sections
class SAGACoxRegression(SurvivalModel, SingleFitModel):
    """Cox's proportional hazards model, with an elastic-net penalty.

    Minimises the negative log partial likelihood over the sum of the weights, plus::

        alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|_2^2)

    That is the problem of glmnet's Cox family, and at ``alpha=0`` of R's ``coxph`` and statsmodels'
    ``PHReg``. See :doc:`/survival`.

    Parameters
    ----------
    alpha : float, default=1e-4
        The strength of the penalty.
    l1_ratio : float, default=0.0
        The share of the l1 norm in the penalty: 0 is ridge and 1 is the lasso.
    {ties}
    {stopping_parameters}
    {column_parameters}
    {feature_groups}
    {verbose}
    {single_fit_parameters}

    Attributes
    ----------
    {survival_attributes}
    {shared_attributes}

    See Also
    --------
    SAGACoxRegressionCV : Chooses the penalty by cross-validation.
    sagakit.inference.summary : Gives hazard ratios with confidence intervals.

    Examples
    --------
    >>> from sagakit import SAGACoxRegression
    >>> X = [[1.0], [0.0], [1.0], [0.0], [1.0], [0.0]]
    >>> y = [[2, 1], [3, 1], [4, 1], [7, 0], [8, 1], [9, 1]]  # time, event
    >>> model = SAGACoxRegression().fit(X, y)
    >>> model.predict_survival_function([[0.0], [1.0]], times=[3, 8]).round(2)
    array([[0.84, 0.59],
           [0.55, 0.17]])
    """

    def __init__(
        self,
        alpha: float = 1e-4,
        *,
        l1_ratio: float = 0.0,
        ties: str = "efron",
        tol: float = 1e-6,
        max_iter: int = 1000,
        positive: bool = False,
        penalty_factor: ByFeature = None,
        standardize: bool = False,
        bounds: BoundsOption = None,
        categorical_features: Any = "auto",
        missing: str = "error",
        offset_column: Any = None,
        feature_groups: ByFeature = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.ties = ties
        self.tol = tol
        self.max_iter = max_iter
        self.positive = positive
        self.penalty_factor = penalty_factor
        self.standardize = standardize
        self.bounds = bounds
        self.categorical_features = categorical_features
        self.missing = missing
        self.offset_column = offset_column
        self.feature_groups = feature_groups
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.warm_start = warm_start

    @with_shared_sections
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If the fit fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        {survival_arguments}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with all_or_nothing(self):
            table = self._targets(y, entry, strata)
            self._fit_and_warn(X, table, sample_weight, offset, {})
            self._warn_of_idle_strata(table)
        return self

    def _fit_dataset(
        self,
        data: Dataset,
        settings: Settings,
        callbacks: AbstractContextManager[Hooks | None],
        values: Floats | None = None,
        workspace: Workspace | None = None,
    ) -> Outcome:
        workspace = workspace or Workspace(self._task(data), self._n_threads())
        outcome = super()._fit_dataset(data, settings, callbacks, values, workspace)
        block = only(workspace.blocks(0))
        loss: Any = block.loss
        risks = workspace.predictors(workspace.columns.take(outcome.coef))[:, 0]
        self._baseline = baseline_of(loss.sets, loss.sums_at(risks).log_totals)
        return outcome

    def _strengths(self, task: Task) -> list[float]:
        return [checks.check_non_negative("alpha", self.alpha)]

    def _l1_ratio(self) -> float:
        return checks.check_fraction("l1_ratio", self.l1_ratio)

    def _parameter_for(self, strength: Any, task: Task) -> Any:
        return strength

    def _model_attributes(self, task: Task, model: Parameters) -> dict[str, Any]:
        return {"coef_": model[0][0], "intercept_": 0.0}

    def _n_iter(self, epochs: list[int]) -> Any:
        return epochs[0]
