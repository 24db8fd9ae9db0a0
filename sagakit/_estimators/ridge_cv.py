"""Ridge regression with its penalty chosen by leave-one-out, or by folds."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.metrics import get_scorer
from sklearn.utils import Tags

from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._blocks import only
from .._engine import Settings
from .._input import parameters as checks
from .._input.task import Task, Workspace
from .._selection.cells import Cells
from .._selection.regression import CrossValidatedRegressor
from .._selection.search import Grid
from .ridge import SAGARidge


@with_shared_sections
class SAGARidgeCV(CrossValidatedRegressor):
    """:class:`SAGARidge`, with ``alpha`` chosen by leave-one-out: scikit-learn's ``RidgeCV``.

    One decomposition gives every row's exact leave-one-out error, for all alphas and targets.

    Parameters
    ----------
    alphas : array-like or int, default=(0.1, 1.0, 10.0)
        The values to try; or how many to space evenly on a log scale that suits the data.
    scoring : str or callable, default=None
        The name of a scikit-learn scorer, or ``scorer(estimator, X, y)``, to choose by. None is
        the squared error under leave-one-out, and R² over folds.
    cv : int, splitter, iterable of (train, test) indices or "loo", default=None
        The folds, as in :func:`sklearn.model_selection.check_cv`. None is leave-one-out.
    store_cv_results : bool, default=False
        Whether to keep each row's leave-one-out results, in ``cv_results_``.
    {choice_parameters}
    {solver_parameters}
    gcv_mode : {None, "auto", "svd", "eigen"}, default=None
        Accepted as in scikit-learn, with no effect.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_targets,)
        The chosen strength of the penalty.
    best_score_ : float or ndarray of shape (n_targets,)
        Its score. By default, minus the mean of the rows' weights times their squared errors.
    cv_results_ : ndarray of shape (n_samples, n_alphas) or (n_samples, n_targets, n_alphas)
        Those products, in the order of ``alphas``; or under a ``scoring``, the predictions.
    alphas_ : ndarray of shape (n_alphas,)
        The values tried.
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        The weighted mean squared error on the held-out rows.
    scores_ : ndarray of the same shape
        What the choice maximised.
    {final_regression_attributes}
    {shared_attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGARidgeCV
    >>> SAGARidgeCV([0.001, 0.01, 0.1, 1]).fit(*load_diabetes(return_X_y=True)).alpha_
    0.01
    """

    eps = "auto"
    _ravels_a_column = False

    def __init__(
        self,
        alphas: int | ArrayLike = (0.1, 1.0, 10.0),
        *,
        scoring: str | Callable[..., float] | None = None,
        cv: Any = None,
        store_cv_results: bool = False,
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
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        n_jobs: int | None = None,
        gcv_mode: str | None = None,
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
        self.alphas = alphas
        self.scoring = scoring
        self.cv = cv
        self.store_cv_results = store_cv_results
        self.select = select
        self.alpha_per_target = alpha_per_target
        self.gcv_mode = gcv_mode

    @property
    def _leaves_one_out(self) -> bool:
        return self.cv is None or super()._leaves_one_out

    @property
    def _has_scorer(self) -> bool:
        return self.scoring is not None or not self._leaves_one_out

    @property
    def _needs_predictors(self) -> bool:
        return self._has_scorer or bool(self.store_cv_results)

    def _scorer(self) -> Callable[..., float]:
        return get_scorer("r2") if self.scoring is None else super()._scorer()

    def _plain_model(self) -> SAGARidge:
        shared = self._shared_parameters()
        del shared["feature_groups"], shared["joint_outputs"]
        return SAGARidge(**shared)

    def _variants(self) -> list[dict[str, Any]]:
        return [{}]

    def _given_alphas(self) -> Any:
        return [self.alphas] if isinstance(self.alphas, float | np.floating) else self.alphas

    def _grid(self, workspace: Workspace, settings: Settings) -> Grid:
        if self.gcv_mode is not None:
            checks.check_option("gcv_mode", self.gcv_mode, ("auto", "svd", "eigen"))
        if (
            checks.check_flag("store_cv_results", self.store_cv_results)
            and not self._leaves_one_out
        ):
            raise ValueError("cv!=None and store_cv_results=True are incompatible.")
        grid = super()._grid(workspace, settings)
        if self._leaves_one_out and not grid.values.all():
            checks.refuse("alphas", self.alphas, "above zero, for leave-one-out")
        if isinstance(self.alphas, Integral):
            return grid
        # The results keep the user's order, in which the first of equal scores wins.
        given = np.asarray(self._given_alphas(), float)
        return replace(grid, places=np.argsort(-given, kind="stable"))

    def _keep_choice(
        self, variant: dict[str, Any], scores: NDArray[Any], deviances: NDArray[Any]
    ) -> None:
        super()._keep_choice(variant, scores, deviances)
        self.scores_ = scores

    def _choose(self, task: Task, grid: Grid, cells: Cells) -> dict[str, Any]:
        best, by_target = super()._choose(task, grid, cells), self._chooses_by_target(task)
        means = np.nanmean(cells.by_target if by_target else cells.scores[None], axis=1)[:, 0]
        places = (self.alphas_ == np.reshape(self.alpha_, (-1, 1))).argmax(axis=1)
        scores = means[np.arange(len(means)), places]
        scores *= 1 if self._has_scorer else task.total_weight / task.data.n_rows
        self.best_score_ = scores if by_target else float(scores[0])
        self.__dict__.pop("cv_results_", None)
        if self.store_cv_results:
            self.cv_results_ = self._results_by_row(task, grid, cells.predictors)
        return best

    def _results_by_row(self, task: Task, grid: Grid, predictors: Any) -> NDArray[Any]:
        """A row of no weight has no error, and NaN for a prediction."""
        part = only(task.data.parts)
        weights = np.ones(len(part.y)) if part.weights is None else part.weights
        results = np.full((len(weights), *predictors.shape[1:]), np.nan)
        results[weights > 0] = predictors
        if self.scoring is None:
            errors = np.nan_to_num(results - part.y.reshape(len(weights), 1, -1))
            results = weights[:, None, None] * errors**2
        results = results[:, np.argsort(grid.places)]
        results = results.swapaxes(1, 2) if part.y.ndim == 2 else results[:, :, 0]
        return results.astype(task.data.dtype, order="C")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
