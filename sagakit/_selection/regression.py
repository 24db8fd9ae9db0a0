"""What the cross-validated regressors share."""

from abc import abstractmethod
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.prediction import linear_predictor
from .._base.regressor import LinearRegressor
from .._base.single_fit import SingleFitModel
from .._engine import Settings
from .._input.arrays import Floats
from .._input.task import Task, Workspace
from .cells import Cells
from .choice import choose, choose_each
from .cross_validation import CrossValidatedModel
from .grid import choose_values
from .path import PathSegment
from .scoring import HeldOut, Scorer, score_predictors
from .search import Grid, Judge, Place, Search
from .size import SearchSize, count_of
from .widening import better_beyond, widened

_ENTRIES_AT_ONCE = 2**27  # of held-out rows times models, between two chances to cancel
_LOSS_OF_SCORING = {"neg_mean_poisson_deviance": "poisson", "neg_mean_gamma_deviance": "gamma"}


class CrossValidatedRegressor(LinearRegressor, CrossValidatedModel):
    """A cell holds twice its mean held-out loss, and its score."""

    alphas: int | ArrayLike
    eps: float | str

    @abstractmethod
    def _variants(self) -> list[dict[str, Any]]:
        """The parameters of each path."""

    def _given_alphas(self) -> Any:
        return self.alphas

    def _may_widen(self) -> bool:
        return isinstance(self.alphas, Integral) and int(self.alphas) > 1

    def _widened(self, search: Search, grid: Grid, cells: Cells) -> Grid | None:
        if (multiple := better_beyond(search, grid, cells)) == 1:
            return None
        if isinstance(self.eps, str):
            return widened(grid, multiple)
        cells.cautions.append(
            f"A clearly better alpha lies below the grid, which ends at {grid.values.min():.3g}. "
            f"Lower eps to {self.eps * multiple:.0e}, or pass eps='auto'. If the columns are in "
            "unlike units, standardize=True may do better still."
        )
        return None

    def _row_scores(self, task: Task, y: Floats, found: Floats) -> Floats:
        if task.loss.is_quadratic:
            return np.negative(np.square(found, out=found), out=found)
        losses = task.loss.of_rows(0 * y if task.loss.is_of_residual else y, found)
        return np.where(np.isnan(losses), -np.inf, -2 * losses)

    def _size(self) -> SearchSize:
        return SearchSize(len(self._variants()), count_of(self.alphas), "alphas")

    def _grid(self, workspace: Workspace, settings: Settings) -> Grid:
        variants = self._variants()
        models = [self._plain_model().set_params(**variant) for variant in variants]
        values = [
            choose_values(model, workspace, settings, "alphas", self._given_alphas(), self.eps)
            for model in models
        ]
        return Grid(np.array(values), variants, np.arange(len(values[0])))

    def _judge(self, held_out: HeldOut, workspace: Workspace, cells: Cells) -> Judge:
        deviances = held_out.deviances(self._loss(), workspace.columns)
        scorer: Any = self._scorer() if self._has_scorer else None
        X = scorer and held_out.matrix()

        def judge(plain: SingleFitModel, fits: PathSegment, at: Place) -> Iterator[None]:
            errors = np.empty(fits.intercepts.shape)
            count = max(1, _ENTRIES_AT_ONCE // (len(held_out.rows) * fits.coefs[0].size))
            for start in range(0, len(errors), count):
                some = slice(start, start + count)
                errors[some] = deviances(fits.coefs[some], fits.intercepts[some])
                yield
            scores = -(errors.mean(axis=1, keepdims=True) if cells.by_target is None else errors)
            for number, error in enumerate(errors.mean(axis=1)) if scorer else ():
                parameters = workspace.put_back(fits.coefs[number]), fits.intercepts[number]
                model = held_out.model(plain, workspace.task, fits, number, parameters)
                if cells.by_target is None:
                    scores[number] = self._score_cell(scorer, model, X, held_out, error)
                else:
                    given = linear_predictor(model, X, None), held_out.y, held_out.score_params
                    scores[number] = score_predictors(scorer, model, *given, is_each=True)
                yield
            cells.deviances[at], cells.scores[at] = errors.mean(axis=1), scores.mean(axis=1)
            if cells.by_target is not None:
                cells.by_target[:, at[0], at[1], at[2]] = scores.T

        return judge

    def _score_cell(
        self, scorer: Scorer, model: Any, X: Any, held_out: HeldOut, deviance: float
    ) -> float:
        loss = self._loss_as_fitted()
        if not loss.link.can_overflow:
            return scorer(model, X, held_out.y, **held_out.score_params)
        score = held_out.score_despite_overflow(scorer, model, X)
        name = self.scoring if isinstance(self.scoring, str) else ""
        # The loss's own deviance is known from the predictors, where predictions are out of range.
        is_known = _LOSS_OF_SCORING.get(name) == loss.name
        return -deviance if is_known and score == -np.inf else score

    def _choose(self, task: Task, grid: Grid, cells: Cells) -> dict[str, Any]:
        values = grid.values[:, np.argsort(grid.places)]
        variant, value = choose(cells.scores, values).cell(self.select)
        self.alpha_: Any = float(values[variant, value])
        if self._chooses_by_target(task):
            variant, places = choose_each(cells.by_target, cells.scores, values, self.select)
            self.alpha_ = values[variant, places]
        errors, scores = cells.deviances.transpose(1, 2, 0), cells.scores.transpose(1, 2, 0)
        self.mse_path_, is_shared = _by_path(errors), np.ndim(self.alphas) > 0
        self.alphas_ = values[0] if is_shared else _by_path(values)
        self._keep_choice(grid.variants[variant], _by_path(scores))
        return self._chosen_parameters()

    def _chosen_parameters(self) -> dict[str, Any]:
        return {"alpha": self.alpha_}

    def _keep_choice(self, variant: dict[str, Any], scores: NDArray[Any]) -> None:
        """Store any further attributes."""

    def _adopt(self, final: SingleFitModel) -> None:
        super()._adopt(final)
        self.n_iter_ = final.n_iter_


def _by_path(values: NDArray[Any]) -> NDArray[Any]:
    """A single path has no axis of its own."""
    return np.ascontiguousarray(values[0] if len(values) == 1 else values)
