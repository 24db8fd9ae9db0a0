"""Cox's proportional hazards model, with its penalty chosen by cross-validation."""

from collections.abc import Iterator
from typing import Any, Self

from numpy.typing import ArrayLike, NDArray

from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature, all_or_nothing
from .._base.single_fit import SingleFitModel
from .._base.survival_model import SurvivalModel
from .._input.task import Workspace
from .._selection.alpha_search import AlphaSearchModel, by_ratio
from .._selection.cells import Cells
from .._selection.partial_likelihood import held_out_deviances, survival_splitter
from .._selection.path import PathSegment
from .._selection.scoring import HeldOut
from .._selection.search import Judge, Place
from .cox import SAGACoxRegression


@with_shared_sections
class SAGACoxRegressionCV(SurvivalModel, AlphaSearchModel):
    """:class:`SAGACoxRegression`, with ``alpha`` and ``l1_ratio`` chosen by cross-validation.

    A fold is scored by what its held-out rows add to the partial likelihood of its training rows
    (Verweij and van Houwelingen 1993). The risk sets then stay large, however small the fold is.

    Parameters
    ----------
    alphas : int or array-like, default=100
        The values to try; or how many to space evenly on a log scale for each l1 ratio, as
        :func:`regularization_path` does.
    l1_ratio : float or array-like, default=0.5
        The share of the l1 norm in the penalty, or several to try.
    eps : float or "auto", default="auto"
        The ratio of the smallest ``alpha`` of an automatic grid to the largest. "auto" is 1e-3, or
        1e-6 for a pure l2 penalty; under l1 with more columns than events, it is 1e-2. If a clearly
        better ``alpha`` lies beyond, "auto" reaches it, and a number warns.
    {ties}
    cv : int, splitter or iterable of (train, test) indices, default=None
        A number of folds, five by default, deals the events and the censored rows of each stratum
        out in order of time. A splitter gets the event indicator as its y.
    select : {"best", "1se"}, default="best"
        "best" takes the best mean score. "1se" takes the strongest penalty, at the same l1 ratio,
        whose mean score is within one standard error over the folds of that.
    {stopping_parameters}
    {column_parameters}
    {feature_groups}
    {verbose}
    n_jobs : int, default=None
        The number of threads, which the folds share; -1 is all cores.

    Attributes
    ----------
    alpha_ : float
        The chosen strength of the penalty.
    l1_ratio_ : float
        The chosen l1 ratio.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The values tried, from the largest down; a row for each ratio if they differ.
    scores_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        Minus the deviance that a fold's held-out rows add, over their weight.
    {survival_attributes}
    {shared_attributes}

    See Also
    --------
    sagakit.plot.ValidationDisplay : Draws the scores against ``alpha``.

    Examples
    --------
    >>> import numpy as np
    >>> from sagakit import SAGACoxRegressionCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 20))
    >>> times = rng.exponential(np.exp(X[:, 1] - X[:, 0]))
    >>> y = np.column_stack([np.minimum(times, 2), times < 2])
    >>> model = SAGACoxRegressionCV(l1_ratio=1, alphas=30, select="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_)
    array([0, 1])
    """

    alpha_per_target = False

    def __init__(
        self,
        *,
        alphas: int | ArrayLike = 100,
        l1_ratio: float | ArrayLike = 0.5,
        eps: float | str = "auto",
        ties: str = "efron",
        cv: Any = None,
        select: str = "best",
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
        n_jobs: int | None = None,
    ) -> None:
        self.alphas = alphas
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.cv = cv
        self.select = select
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

    @with_shared_sections
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty by cross-validation, and fit the model with it.

        Parameters
        ----------
        {survival_arguments}
        **params : dict
            ``groups`` for the splitter, such as the subjects of rows that split their follow-up.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with all_or_nothing(self):
            table = self._targets(y, entry, strata)
            super().fit(X, table, sample_weight, offset=offset, **params)
            self._warn_of_idle_strata(table)
        return self

    def _plain_model(self) -> SAGACoxRegression:
        names = set(SAGACoxRegression._get_param_names()) - {"alpha", "l1_ratio", "warm_start"}
        return SAGACoxRegression(**{name: getattr(self, name) for name in names})

    def _variants(self) -> list[dict[str, Any]]:
        return by_ratio(self.l1_ratio)

    def _splitter(self, y: NDArray[Any], is_stratified: bool) -> Any:
        return survival_splitter(self.cv)

    def _judge(self, held_out: HeldOut, workspace: Workspace, cells: Cells) -> Judge:
        deviance = held_out_deviances(held_out, workspace)

        def judge(plain: SingleFitModel, fits: PathSegment, at: Place) -> Iterator[None]:
            cells.scores[at] = [-deviance(coef) for coef in fits.coefs]
            cells.deviances[at] = -cells.scores[at]
            yield

        return judge

    def _keep_choice(
        self, variant: dict[str, Any], scores: NDArray[Any], deviances: NDArray[Any]
    ) -> None:
        self.l1_ratio_, self.scores_ = variant["l1_ratio"], scores

    def _chosen_parameters(self) -> dict[str, Any]:
        return {"alpha": self.alpha_, "l1_ratio": self.l1_ratio_}

    def _adopt(self, final: SingleFitModel) -> None:
        super()._adopt(final)
        self._baseline = vars(final)["_baseline"]
