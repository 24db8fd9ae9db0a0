"""The ``fit`` of the estimators that choose their penalty by cross-validation."""

import threading
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils import Bunch
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, get_routing_for_object

from .._base.docstrings import with_shared_sections
from .._base.drop_in import given_or, refuse_unrouted
from .._base.linear_model import LinearModel, all_or_nothing
from .._base.single_fit import SingleFitModel
from .._engine import Settings
from .._input import parameters as checks
from .._input.arrays import Floats, is_dask
from .._input.task import Task, Workspace
from .._input.used_columns import UsedColumns
from .._reporting.callbacks import Hooks, fit_hooks, with_callbacks
from .._reporting.convergence import Shortfall, warn_of
from .._reporting.progress import ProgressBar, progress_bar
from .cells import Cells
from .folds import Fold, fittable_folds, make_folds, make_splitter
from .path import PathSegment, fit_path
from .scheduling import run_in_turns
from .scoring import HeldOut, takes_weights
from .size import SearchSize, require_room_for_search

_OF_THE_FINAL_FIT = (
    "coef_", "intercept_", "converged_", "dual_gap_", "step_size_", "solver_", "history_",
    "_total_weight",
)  # fmt: skip

# The fold, the variant, and the positions of some values.
Place = tuple[int, int, NDArray[np.intp]]
# Scores some fits of a model into their cells. It yields often, so that it can be cancelled.
Judge = Callable[[SingleFitModel, PathSegment, Place], Iterator[None]]


@dataclass(frozen=True)
class Grid:
    """The cells to try: for each variant of the other parameters, a path over a row of values.

    A path runs from its strongest penalty. ``places`` gives each value's position in the results.
    """

    values: Floats
    variants: Sequence[dict[str, Any]]
    places: NDArray[np.intp]


class CrossValidatedModel(LinearModel):
    """A model that fits a path of penalties on each fold, and then fits the best on all rows."""

    cv: Any
    select: str
    scoring: str | Callable[..., float] | None = None
    _scorer_serves: ClassVar[tuple[str, ...]] = ("fit",)  # the methods that call it

    @property
    def _has_scorer(self) -> bool:
        return given_or(self.scoring, None) is not None

    @abstractmethod
    def _plain_model(self) -> SingleFitModel:
        """An unfitted estimator for one cell."""

    @abstractmethod
    def _size(self) -> SearchSize:
        """Of the grid that the parameters ask for, before they are checked."""

    @abstractmethod
    def _grid(self, workspace: Workspace, settings: Settings) -> Grid:
        """Check the parameters that define the cells, and list them."""

    @abstractmethod
    def _judge(self, held_out: HeldOut, workspace: Workspace, cells: Cells) -> Judge:
        """For the fits on one fold's workspace."""

    @abstractmethod
    def _choose(self, grid: Grid, cells: Cells) -> dict[str, Any] | None:
        """Store the results, and return the parameters for the final fit, if there is to be one."""

    def _adopt(self, final: SingleFitModel) -> None:
        for name in _OF_THE_FINAL_FIT:
            setattr(self, name, getattr(final, name))

    @abstractmethod
    def _chosen_parameters(self) -> dict[str, Any]:
        """Those of the final fit, from the attributes."""

    def _final_fit(self) -> SingleFitModel:
        """That fit again, as an estimator of its own."""
        final = self._plain_model().set_params(**self._chosen_parameters())
        parameters = self.get_params(deep=False).keys() | vars(final).keys()
        final.__dict__.update({k: v for k, v in vars(self).items() if k not in parameters})
        return final

    def _reshape_results(self) -> None:
        """The last step of a fit."""

    def _shared_parameters(self) -> dict[str, Any]:
        names = *LinearModel._get_param_names(), "feature_groups", "joint_outputs"
        return {name: getattr(self, name) for name in names}

    @with_shared_sections
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty by cross-validation, and fit the model with it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data. Folds share it, and copy at most their held-out rows. The blocks of a
            Dask array or data frame stay on their workers.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. Several need ``joint_outputs``.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the scores on held-out rows.
        {offset}
        **params : dict
            ``groups`` for the splitter. With metadata routing enabled, whatever the splitter or
            the scorer has requested.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with all_or_nothing(self):
            settings = self._settings()
            checks.check_option("select", self.select, ("best", "1se"))
            shortfalls, n_solves, skips = self._fit(X, y, sample_weight, offset, params, settings)
            for message in skips:
                warnings.warn(message, stacklevel=2)
            warn_of(shortfalls, n_solves, self, settings)
        return self

    @with_callbacks
    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        offset: Any,
        params: dict[str, Any],
        settings: Settings,
    ) -> tuple[list[Shortfall], int, list[str]]:
        lazy = {name: value for name, value in params.items() if is_dask(X) and is_dask(value)}
        options = {"offset": offset, "has_one_target": not self.joint_outputs, "extras": lazy}
        with self._open(X, y, sample_weight, settings, **options) as data:
            task = self._task(data)
            columns = data.columns()
            params = params | {name: columns[name] for name in lazy}
            splitter = make_splitter(self.cv, columns["y"], is_classifier(self))
            size, used = self._size(), UsedColumns.of(data, len(task.default_intercept))
            require_room = partial(require_room_for_search, task, used, size, self._n_threads())
            routed = self._route(columns["sample_weight"], params)
            fold_params = self._fold_params(columns["sample_weight"], params, routed)
            folds = make_folds(data, columns, splitter, *fold_params, require_room)
            grid = self._survey(task, used, settings)
            model_shape = len(task.default_intercept), data.n_features + task.fit_intercept
            cells = Cells(
                (len(folds), *grid.values.shape),
                model_shape if size.keeps_models else (0, 0),
                data.dtype,
            )
            folds, skips = fittable_folds(folds, self._limits_of_y(task))
            n_cells = len(folds) * grid.values.size
            with (
                fit_hooks(self, X, y, sample_weight, params, len(folds), routed) as hooks,
                progress_bar(self.verbose, type(self).__name__, n_cells, "fit") as bar,
            ):
                shortfalls = self._run_folds(folds, grid, used, cells, settings, hooks, bar)
                best = self._choose(grid, cells)
                if best is not None:
                    final = self._plain_model().set_params(**best, verbose=0)
                    shortfalls += final._fit_dataset(data, settings, nullcontext()).shortfalls
                    self._adopt(final)
                self._reshape_results()
        return shortfalls, n_cells + (best is not None), skips

    def _limits_of_y(self, task: Task) -> tuple[float, ...]:
        """Those of the link. A classifier's y holds labels, and a fold may have just one class."""
        return () if is_classifier(self) else task.loss.link.limits

    def _survey(self, task: Task, used: UsedColumns, settings: Settings) -> Grid:
        """Check all the rows and the scorer, so that no fold is blamed for them; list the cells."""
        workspace = Workspace(task, self._n_threads(), columns=used)
        grid = self._grid(workspace, settings)
        if self._limits_of_y(task):
            workspace.problem(0)  # refuses a y outside the loss's domain
        if self._has_scorer:
            self._scorer()
        return grid

    def _run_folds(
        self,
        folds: list[Fold],
        grid: Grid,
        used: UsedColumns,
        cells: Cells,
        settings: Settings,
        hooks: Hooks | None,
        bar: ProgressBar | None,
    ) -> list[Shortfall]:
        # Whole folds scale better than the threads inside one fit, so they get the threads first.
        # On Dask, one fold's blocks keep the workers busy.
        n_threads = self._n_threads()
        n_workers = min(n_threads, len(folds)) if folds[0].whole.parts.is_local else 1
        cancelled, hook_lock = threading.Event(), threading.Lock()

        def fit_fold(fold: Fold, shortfalls: list[Shortfall]) -> Iterator[None]:
            fold = fold.with_own_fills()
            held_out = fold.held_out()
            # The fold's classes and balanced weights are its own, as in a separate fit.
            model = self._plain_model()
            model.n_features_in_ = fold.whole.n_features
            task = model._task(fold.training())
            workspace = Workspace(task, n_threads // n_workers, not settings.is_automatic, used)
            judge = self._judge(held_out, workspace, cells)
            for number, values in enumerate(grid.values):
                model.set_params(**grid.variants[number])
                left = grid.places
                for fits in fit_path(model, workspace, settings, values, cancelled.is_set):
                    yield
                    places, left = left[: len(fits.values)], left[len(fits.values) :]
                    at = fold.number, number, places
                    cells.record(at, fits)
                    shortfalls += fits.shortfalls
                    yield from judge(model, fits, at)
                    if bar is not None:
                        bar.advance(fits.dual_gaps[-1], len(fits.values))
                if cancelled.is_set():
                    return

        def run(fold: Fold, shortfalls: list[Shortfall]) -> Iterator[None]:
            with fold.named_in_errors():
                yield from fit_fold(fold, shortfalls)
            if hooks is not None and not cancelled.is_set():
                with hook_lock:
                    hooks.step("fold")

        by_fold: list[list[Shortfall]] = [[] for _ in folds]
        run_in_turns(list(map(run, folds, by_fold)), n_workers, cancelled)
        return [shortfall for shortfalls in by_fold for shortfall in shortfalls]

    def _route(self, weights: Floats | None, params: dict[str, Any]) -> Bunch | None:
        """The metadata of ``fit``, by who requested it; None if routing is not enabled."""
        if not get_config()["enable_metadata_routing"]:
            refuse_unrouted(self, set(params) - {"groups"})
            return None
        router = get_routing_for_object(self)
        # The fits use the weights, so these are no stray argument if nothing requests them.
        router.validate_metadata(method="fit", params=params)
        if weights is not None:
            params = {**params, "sample_weight": weights}
        return router.route_params(caller="fit", params=params)

    def _fold_params(
        self, weights: Floats | None, params: dict[str, Any], routed: Bunch | None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keyword arguments for the splitter and for the scorer."""
        if routed is None:
            return params, self._unrouted_score_params(weights)
        return dict(routed.splitter.split), dict(routed.scorer.score) if self._has_scorer else {}

    def _scorer(self) -> Callable[..., float]:
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            checks.refuse("scoring", self.scoring, "None, the name of a scorer or a callable")
        return get_scorer(self.scoring)

    def _unrouted_score_params(self, weights: Any) -> dict[str, Any]:
        if weights is None or not self._has_scorer:
            return {}
        if takes_weights(self._scorer()):
            return {"sample_weight": weights}
        warnings.warn(
            f"The scorer {self.scoring!r} does not take sample_weight, so the fits are weighted "
            "but their scores are not.",
            stacklevel=2,
        )
        return {}

    def get_metadata_routing(self) -> MetadataRouter:
        """Get the routing of metadata to this estimator and to what it holds.

        Returns
        -------
        MetadataRouter
            Sends the metadata of ``fit`` on to the splitter and the scorer, as they request it.
        """
        # check_cv would use up a generator of splits, which requests nothing anyway.
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        router = super().get_metadata_routing()  # with the callbacks, from scikit-learn 1.10 on
        if not isinstance(router, MetadataRouter):
            router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if self._has_scorer:
            calls = MethodMapping()
            for caller in self._scorer_serves:
                calls.add(caller=caller, callee="score")
            router.add(scorer=self._scorer(), method_mapping=calls)
        return router.add(
            splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
