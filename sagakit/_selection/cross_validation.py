"""The ``fit`` of the estimators that choose their penalty by cross-validation."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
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
from .._base.solving import Outcome
from .._engine import Settings
from .._input import parameters as checks
from .._input.arrays import Floats, is_dask
from .._input.targets import LabelMatrix
from .._input.task import Task, Workspace
from .._input.used_columns import UsedColumns
from .._reporting.callbacks import fit_hooks, with_callbacks
from .._reporting.convergence import Shortfall, warn_of
from .._reporting.progress import progress_bar
from .cells import Cells
from .folds import fittable_folds, make_folds, make_splitter
from .leave_one_out import LeaveOneOut
from .scoring import HeldOut, takes_weights
from .search import FoldSearch, Grid, Judge, LabelSearch, Search
from .size import SearchSize, require_room_for_search

_OF_THE_FINAL_FIT = (
    "coef_", "intercept_", "converged_", "dual_gap_", "step_size_", "solver_", "history_",
    "_total_weight",
)  # fmt: skip


class CrossValidatedModel(LinearModel):
    """A model that fits a path of penalties on each fold, and then fits the best on all rows."""

    cv: Any
    select: str
    alpha_per_target: bool
    scoring: str | Callable[..., float] | None = None
    _scorer_serves: ClassVar[tuple[str, ...]] = ("fit",)  # the methods that call it
    _ravels_a_column: ClassVar[bool] = True  # a y of shape (n, 1), with a warning

    @property
    def _has_scorer(self) -> bool:
        return given_or(self.scoring, None) is not None

    @property
    def _leaves_one_out(self) -> bool:
        return isinstance(self.cv, str) and self.cv == "loo"

    @property
    def _needs_predictors(self) -> bool:
        """Those of leave-one-out, for all the rows at once."""
        return self._has_scorer

    def _chooses_by_target(self, task: Task) -> bool:
        return bool(self.alpha_per_target) and len(task.targets) > 1

    @abstractmethod
    def _may_widen(self) -> bool:
        """Whether the grid was given as a count, so that its ends are not the user's choice."""

    @abstractmethod
    def _widened(self, search: Search, grid: Grid, cells: Cells) -> Grid | None:
        """A grid that reaches a clearly better penalty; or else a caution, if there is one."""

    def _row_scores(self, task: Task, y: Floats, found: Floats) -> Floats:
        """The default score of each leave-one-out predictor or residual. It may overwrite them."""
        raise NotImplementedError(f"The {task.loss.name} loss has no score for a single row.")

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
    def _choose(self, task: Task, grid: Grid, cells: Cells) -> dict[str, Any] | None:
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
            The targets; for a classifier, several are a 0/1 column for each label.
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
            checks.check_flag("alpha_per_target", self.alpha_per_target)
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
        labels, ravels = self._labels_in(X, y), self._ravels_a_column and not self.joint_outputs
        options = {"offset": offset, "ravels_a_column": ravels, "extras": lazy}
        given = y if labels is None else labels.columns([0])[:, 0]
        with self._open(X, given, sample_weight, settings, **options) as data:
            task = self._task(data if labels is None else labels.dataset(data, 0))
            columns = task.data.columns()
            params = params | {name: columns[name] for name in lazy}
            routed = self._route(columns["sample_weight"], params)
            fold_params = self._fold_params(columns["sample_weight"], params, routed)
            keeps_models = labels is None and self._size().keeps_models
            search, grid, skips = self._search(task, labels, columns, fold_params, settings)
            n_cells = search.n_paths * grid.values.size
            with (
                fit_hooks(self, X, y, sample_weight, params, search.n_paths, routed) as hooks,
                progress_bar(self.verbose, type(self).__name__, n_cells, "fit") as bar,
            ):
                cells = search.run(grid, keeps_models, hooks, bar)
                if self._may_widen() and (wider := self._widened(search, grid, cells)):
                    grid, cells = wider, search.run(wider, keeps_models)
                if labels is not None:
                    self._record_labels(labels)
                if (best := self._choose(task, grid, cells)) is not None:
                    cells.shortfalls += self._fit_best(best, search, labels).shortfalls
                self._reshape_results()
        return cells.shortfalls, n_cells + (best is not None), skips + cells.cautions[:2]

    def _search(
        self,
        task: Task,
        labels: LabelMatrix | None,
        columns: dict[str, Any],
        fold_params: tuple[dict[str, Any], dict[str, Any]],
        settings: Settings,
    ) -> tuple[Search, Grid, list[str]]:
        """Also the warnings that name the folds that it skips."""
        data, size, skips = task.data, self._size(), list[str]()
        size = size._replace(keeps_models=size.keeps_models and labels is None)
        used = UsedColumns.of(data, len(task.default_intercept))
        require_room = partial(require_room_for_search, task, used, size, self._n_threads())
        if self._leaves_one_out:
            require_room(1, 0)
            workspace, grid = self._survey(task, used, settings)
            search: Search = LeaveOneOut(self, workspace, settings, fold_params[1])
        else:
            splitter = self._splitter(columns["y"], is_classifier(self) and labels is None)
            folds = make_folds(data, columns, splitter, *fold_params, require_room)
            workspace, grid = self._survey(task, used, settings)
            fittable, skips = fittable_folds(folds, self._limits_of_y(task))
            search = FoldSearch(self, workspace, settings, fittable, len(folds))
        if labels is not None:
            each = partial(map, partial(labels.dataset, data), range(labels.shape[1]))
            search = LabelSearch(self, workspace, settings, search, each, labels.shape[1])
        return search, grid, skips

    def _splitter(self, y: Floats, is_stratified: bool) -> Any:
        return make_splitter(self.cv, y, is_stratified)

    def _fit_best(
        self, best: dict[str, Any], search: Search, labels: LabelMatrix | None
    ) -> Outcome:
        final, data, settings = self._plain_model(), search.task.data, search.settings
        values = best.pop(final._strength_name) if np.ndim(best[final._strength_name]) else None
        final.set_params(**best, verbose=0)
        if labels is None:
            workspace = search.workspace if settings.is_automatic else None
            outcome = final._fit_dataset(data, settings, nullcontext(), values, workspace)
        else:
            outcome = final._fit_labels(data, labels, settings, values)
        self._adopt(final)
        return outcome

    def _limits_of_y(self, task: Task) -> tuple[float, ...]:
        """Those of the link. A classifier's y holds labels, and a fold may have just one class."""
        return () if is_classifier(self) else task.loss.link.limits

    def _survey(self, task: Task, used: UsedColumns, settings: Settings) -> tuple[Workspace, Grid]:
        """Check all the rows and the scorer, so that no fold is blamed for them; list the cells."""
        workspace = Workspace(task, self._n_threads(), columns=used)
        grid = self._grid(workspace, settings)
        if self._limits_of_y(task):
            workspace.problem(0)  # refuses a y outside the loss's domain
        if self._has_scorer:
            self._scorer()
        return workspace, grid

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

    def _fold_scorer(self) -> Callable[..., float]:
        return self._scorer()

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
        splitter = (
            self.cv if hasattr(self.cv, "split") and not isinstance(self.cv, str) else check_cv()
        )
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
