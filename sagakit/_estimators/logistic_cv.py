"""Logistic regression with its penalty chosen by cross-validation."""

from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.validation import check_is_fitted

from .._base import drop_in
from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._base.logistic_classifier import LogisticClassifier
from .._base.offsets import with_offset
from .._engine import Settings
from .._input import parameters as checks
from .._input.arrays import Floats, is_dask
from .._input.task import Task, Workspace
from .._runtime.memory import require_memory
from .._selection import class_models
from .._selection.cells import Cells, narrowest
from .._selection.choice import choose, choose_each, scored_folds
from .._selection.cross_validation import CrossValidatedModel
from .._selection.path import PathSegment
from .._selection.scoring import HeldOut, for_classes, open_held_out
from .._selection.search import Grid, Judge, Place, Search
from .._selection.size import SearchSize, count_of
from .._selection.widening import better_beyond
from .logistic import SAGALogisticRegression


@with_shared_sections
class SAGALogisticRegressionCV(LogisticClassifier, CrossValidatedModel):
    """Logistic regression, with ``C`` and ``l1_ratio`` chosen by cross-validation.

    It follows scikit-learn's ``LogisticRegressionCV``. Each fold fits one warm-started path over
    ``Cs`` for each l1 ratio, and each cell scores what a separate :class:`SAGALogisticRegression`
    on that fold would.

    Parameters
    ----------
    Cs : int or array-like, default=10
        The values of ``C`` to try; or how many to space evenly on a log scale from 1e-4 to 1e4.
    alphas : int or array-like, default=10
        The same grid as values of ``1 / C``. Move only one of the two from its default.
    l1_ratios : array-like, default=(0.0,)
        The values of ``l1_ratio`` to try.
    penalty : {"auto", "l1", "l2", "elasticnet"}, default="auto"
        "auto" and "elasticnet" follow ``l1_ratios``; "l1" and "l2" overrule it.
    scoring : str or callable, default=None
        The name of a scikit-learn scorer, or ``scorer(estimator, X, y)``. None is accuracy. Of two
        classes, ``classes_[1]`` is the positive one, unless the scorer names another.
    refit : bool, default=True
        Whether to fit the cell with the best mean score on all rows. If False, each fold picks
        its own best cell, and their coefficients, l1 ratio and ``C`` (or ``alpha``, if ``alphas``
        is given) are averaged: each class over the folds that hold it.
    class_weight : dict or "balanced", default=None
        As in :class:`SAGALogisticRegression`. "balanced" is worked out within each fold.
    {cross_validation_parameters}
    store_paths : bool, default=True
        Whether to keep ``coefs_paths_``. A fit on several labels never does.
    {solver_parameters}
    {feature_groups}
    {joint_outputs}
    use_legacy_attributes : bool, default=False
        Whether the results take the shapes of scikit-learn up to 1.9: dicts by class for
        ``scores_`` and ``coefs_paths_``, and an entry for each class in the chosen values.
    {idle_logistic_parameters}

    Attributes
    ----------
    C_ : float
        The chosen ``C``.
    alpha_ : float
        Its inverse.
    l1_ratio_ : float
        The chosen l1 ratio.
    Cs_ : ndarray of shape (n_cs,)
        The values of ``C`` tried.
    alphas_ : ndarray of shape (n_cs,)
        Their inverses.
    l1_ratios_ : ndarray of shape (n_l1_ratios,)
        The l1 ratios tried.
    scores_ : ndarray of shape (n_folds, n_l1_ratios, n_cs)
        The score of each cell on the held-out rows.
    coefs_paths_ : ndarray of shape (n_folds, n_l1_ratios, n_cs, n_outputs, n_dof)
        The coefficients of each cell, followed by the intercept if there is one. ``n_outputs`` is
        1 for two classes, and otherwise their number.
    n_iter_ : ndarray of shape (n_folds, n_l1_ratios, n_cs)
        The epochs run for each cell.
    {classification_attributes}
    {shared_attributes}

    See Also
    --------
    regularization_path : The coefficients along the path, on all rows.

    Notes
    -----
    ``converged_``, ``dual_gap_``, ``step_size_``, ``solver_`` and ``history_`` describe the final
    fit. With ``refit=False`` the first three give the worst of the averaged cells, ``solver_`` is
    the first cell's, and there is no history.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sagakit import SAGALogisticRegressionCV
    >>> X, y = load_iris(return_X_y=True)
    >>> model = SAGALogisticRegressionCV(Cs=[0.01, 1.0], l1_ratios=[0, 1], random_state=0).fit(X, y)
    >>> model.C_, model.scores_.shape
    (1.0, (5, 2, 2))
    """

    Cs_: NDArray[np.float64]
    _scorer_serves = ("fit", "score")

    def __init__(
        self,
        *,
        Cs: int | ArrayLike = 10,
        alphas: int | ArrayLike = 10,
        l1_ratios: ArrayLike | None = (0.0,),
        penalty: str = "auto",
        scoring: str | Callable[..., float] | None = None,
        refit: bool = True,
        class_weight: dict[Any, float] | str | None = None,
        cv: Any = None,
        select: str = "best",
        alpha_per_target: bool = False,
        store_paths: bool = True,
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
        n_jobs: int | None = None,
        use_legacy_attributes: bool | str = False,
        dual: bool | str = False,
        intercept_scaling: float | str = 1.0,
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
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.penalty = penalty
        self.scoring = scoring
        self.refit = refit
        self.class_weight = class_weight
        self.cv = cv
        self.select = select
        self.alpha_per_target = alpha_per_target
        self.store_paths = store_paths
        self.alphas = alphas
        self.use_legacy_attributes = use_legacy_attributes
        self.dual = dual
        self.intercept_scaling = intercept_scaling

    @property
    def _has_ratios(self) -> bool:
        return drop_in.given_or(self.l1_ratios, None) is not None

    def _is_pure_l1(self) -> bool:
        return bool(np.all(getattr(self, "l1_ratio_", None) == 1))

    def _plain_model(self) -> SAGALogisticRegression:
        return SAGALogisticRegression(class_weight=self.class_weight, **self._shared_parameters())

    def _size(self) -> SearchSize:
        is_single = not self._has_ratios or str(self._penalty_meant) in ("l1", "l2")
        n_ratios = 1 if is_single else count_of(self.l1_ratios)
        given = {"Cs": self.Cs, "alphas": self.alphas}
        # One of the two stays at its default. Should neither, the grid refuses that.
        moved = [name for name, values in given.items() if _is_moved(values)]
        sizes = [(count_of(given[name]), name) for name in moved]
        count, name = max(sizes, default=(drop_in._DEFAULT_COUNT, "Cs"))
        return SearchSize(
            n_ratios, count, name, keeps_models=bool(self.store_paths or not self.refit)
        )

    def _may_widen(self) -> bool:
        counts = [own for own in (self.Cs, self.alphas) if not drop_in.is_unset(own)]
        return all(isinstance(own, Integral) and int(own) > 1 for own in counts)

    def _widened(self, search: Search, grid: Grid, cells: Cells) -> None:
        for is_stronger in (False, True):
            if (multiple := better_beyond(search, grid, cells, is_stronger)) != 1:
                end = round(np.log10(grid.values[0, 0 if is_stronger else -1] / multiple))
                ends = (end, 4) if is_stronger else (-4, end)
                cells.cautions.append(
                    "A clearly better C lies beyond the grid, which a count fixes at 1e-4 to 1e4. "
                    f"Pass Cs=np.logspace({ends[0]}, {ends[1]}, {grid.values.shape[1]}). If the "
                    "columns are in unlike units, standardize=True may do better still."
                )
                return

    def _row_scores(self, task: Task, y: Floats, found: Floats) -> Floats:
        assert task.labelling is not None
        winners = found > 0 if found.shape[2] == 1 else found.argmax(axis=2, keepdims=True)
        return 1.0 * (
            winners == (y if found.shape[2] == 1 else task.labelling.codes[y.astype(np.intp)])
        )

    def _fold_scorer(self) -> Callable[..., float]:
        return for_classes(self._scorer(), self.classes_)

    def _grid(self, workspace: Workspace, settings: Settings) -> Grid:
        if not checks.check_flag("refit", self.refit) and self.select != "best":
            raise ValueError("select='1se' needs refit=True: one fold has no standard error.")
        if self._leaves_one_out and not self.refit:
            raise ValueError("cv='loo' needs refit=True: it makes no model for each fold.")
        checks.check_flag("store_paths", self.store_paths)
        checks.check_option("penalty", self._penalty_meant, ("auto", "l1", "l2", "elasticnet"))
        drop_in.wants_legacy_attributes(self.use_legacy_attributes)
        self.Cs_, self.alphas_, _ = drop_in.logistic_grid(self.Cs, self.alphas)
        given: list[float | None] = [None]
        if self._has_ratios:
            expected = "a sequence of numbers between 0 and 1"
            given = checks.check_vector("l1_ratios", self.l1_ratios, expected).tolist()
        ratios = [
            checks.resolve_l1_ratio(self._penalty_meant, ratio, "l1_ratios") for ratio in given
        ]
        if self._penalty_meant in ("l1", "l2"):
            del ratios[1:]
        self.l1_ratios_ = np.array(ratios)
        # The paths run in order of C; the attributes keep the order that the user gave.
        order = np.argsort(self.Cs_, kind="stable")
        variants = [{"l1_ratio": ratio} for ratio in ratios]
        return Grid(np.tile(self.Cs_[order], (len(ratios), 1)), variants, order)

    def _judge(self, held_out: HeldOut, workspace: Workspace, cells: Cells) -> Judge:
        scorer = self._fold_scorer() if self._has_scorer else None
        X, task, keeps = held_out.matrix(), workspace.task, cells.coefs.size > 0
        n_outputs = 1 if len(self.classes_) == 2 else len(self.classes_)

        def judge(plain: Any, fits: PathSegment, at: Place) -> Iterator[None]:
            cells.has_learnt[at] = bool(task.targets)
            for number, position in enumerate(at[2].tolist()):
                cell = (*at[:2], position)
                intercept, shape = fits.intercepts[number], (n_outputs, X.shape[1])
                coef = (
                    cells.coefs[cell][:, : shape[1]] if keeps else np.zeros(shape, task.data.dtype)
                )
                if len(plain.classes_) == len(self.classes_):
                    workspace.put_back(fits.coefs[number], out=coef)
                else:
                    own = workspace.put_back(fits.coefs[number]), intercept
                    intercept = class_models.widen(own, plain.classes_, self.classes_, out=coef)
                if keeps:
                    cells.intercepts[cell] = intercept
                model = held_out.model(plain, task, fits, number, (coef, intercept))
                model.classes_ = self.classes_
                if scorer is None:
                    score = np.average(model.predict(X) == held_out.y, weights=held_out.weights)
                else:
                    score = scorer(model, X, held_out.y, **held_out.score_params)
                cells.scores[cell] = score
                yield

        return judge

    def _choose(self, task: Task, grid: Grid, cells: Cells) -> dict[str, Any] | None:
        self.scores_, self.n_iter_ = cells.scores, cells.n_epochs.astype(np.int32)
        has_labels = self._has_several_labels
        self.__dict__.pop("coefs_paths_", None)
        if self.store_paths and not has_labels:
            self.coefs_paths_ = _with_intercepts(cells) if self.fit_intercept else cells.coefs
        if not self.refit:
            if has_labels:
                raise ValueError(
                    "Several labels keep no paths to average, so they need refit=True."
                )
            self._average_best(cells)
            return None
        ratio, c = choose(self.scores_, self.alphas_).cell(self.select)
        self.C_: Any = float(self.Cs_[c])
        self.alpha_: Any = float(self.alphas_[c])
        if has_labels and self.alpha_per_target:
            ratio, places = choose_each(cells.by_target, self.scores_, self.alphas_, self.select)
            self.C_, self.alpha_ = self.Cs_[places], self.alphas_[places]
        self.l1_ratio_ = float(self.l1_ratios_[ratio])
        return {"C": self.C_, "l1_ratio": self.l1_ratio_}

    def _chosen_parameters(self) -> dict[str, Any]:
        # The legacy attributes repeat them for each class.
        return {"C": float(np.ravel(self.C_)[0]), "l1_ratio": float(np.ravel(self.l1_ratio_)[0])}

    def _average_best(self, cells: Cells) -> None:
        folds = np.flatnonzero(scored_folds(cells.scores))
        ratios, cs = np.transpose(
            [choose(cells.scores[fold, None], self.alphas_).cell("best") for fold in folds]
        )
        best = folds, ratios, cs
        is_by_alpha = drop_in.logistic_grid(self.Cs, self.alphas)[2]
        mean = float((self.alphas_ if is_by_alpha else self.Cs_)[cs].mean())
        inverse = float(drop_in.inverse(mean))
        self.alpha_, self.C_ = (mean, inverse) if is_by_alpha else (inverse, mean)
        self.l1_ratio_ = float(self.l1_ratios_[ratios].mean())
        n_coefficients = cells.coefs.shape[-1] - bool(self.fit_intercept)
        self.coef_, intercept = class_models.averaged(
            [cells.coefs[cell][:, :n_coefficients] for cell in zip(*best, strict=True)],
            narrowest(cells.intercepts[best], cells.coefs.dtype),
            cells.has_learnt[best],
        )
        self.intercept_ = intercept * bool(self.fit_intercept)
        self.converged_ = bool(cells.converged[best].all())
        self.dual_gap_, self.step_size_ = cells.dual_gaps[best].max(), cells.step_sizes[best].min()
        self.solver_ = cells.methods[best][0]
        self.__dict__.pop("history_", None)

    def _reshape_results(self) -> None:
        if drop_in.wants_legacy_attributes(self.use_legacy_attributes):
            self.__dict__.update(drop_in.legacy_attributes(self, self._has_ratios))

    @with_shared_sections
    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        **score_params: Any,
    ) -> float:
        """Score the model as the folds were scored: by ``scoring``, or else by accuracy.

        Parameters
        ----------
        {score_arguments}
        **score_params : dict
            Further arguments of the scorer.

        Returns
        -------
        float
            The score. Higher is better.
        """
        if not self._has_scorer:
            return super().score(X, y, sample_weight=sample_weight, offset=offset, **score_params)
        if sample_weight is not None:
            score_params["sample_weight"] = sample_weight
        if get_config()["enable_metadata_routing"]:
            score_params = process_routing(self, "score", **score_params).scorer.score
        check_is_fitted(self, "coef_")
        scorer = self._scorer() if self._has_several_labels else self._fold_scorer()
        if not is_dask(X):
            return scorer(with_offset(self, offset), X, y, **score_params)
        with open_held_out(self, X, y, score_params | {"offset": offset}) as (rows, labels, given):
            return scorer(with_offset(self, given.pop("offset")), rows, labels, **given)


def _is_moved(values: Any) -> bool:
    """Whether ``Cs`` or ``alphas`` is given, and not at its default."""
    is_default = isinstance(values, Integral) and values == drop_in._DEFAULT_COUNT
    return not (is_default or drop_in.is_unset(values))


def _with_intercepts(cells: Cells) -> NDArray[Any]:
    """The coefficients themselves, with the intercepts in their last column."""
    paths, intercepts = cells.coefs, narrowest(cells.intercepts, cells.coefs.dtype)
    if intercepts.dtype != paths.dtype:
        require_memory(3 * paths.nbytes, "coefs_paths_ in float64, as its intercepts demand,")
        paths = paths.astype(intercepts.dtype)
    paths[..., -1] = intercepts
    return paths
