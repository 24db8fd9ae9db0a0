"""What the cross-validated regressors share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.regressor import LinearRegressor
from .._base.single_fit import SingleFitModel
from .._engine import Settings
from .._input.task import Workspace
from .cells import Cells
from .choice import choose
from .cross_validation import CrossValidatedModel, Grid, Judge, Place
from .grid import choose_values
from .path import PathSegment
from .scoring import HeldOut, Scorer
from .size import SearchSize, count_of

_ENTRIES_AT_ONCE = 2**27  # of held-out rows times models, between two chances to cancel
_LOSS_OF_SCORING = {"neg_mean_poisson_deviance": "poisson", "neg_mean_gamma_deviance": "gamma"}


class CrossValidatedRegressor(LinearRegressor, CrossValidatedModel):
    """A cell holds twice its mean held-out loss, and its score."""

    alphas: int | ArrayLike
    eps: float | str

    @abstractmethod
    def _variants(self) -> list[dict[str, Any]]:
        """The parameters of each path."""

    def _size(self) -> SearchSize:
        return SearchSize(len(self._variants()), count_of(self.alphas), "alphas")

    def _grid(self, workspace: Workspace, settings: Settings) -> Grid:
        variants = self._variants()
        models = [self._plain_model().set_params(**variant) for variant in variants]
        values = [
            choose_values(model, workspace, settings, "alphas", self.alphas, self.eps)
            for model in models
        ]
        return Grid(np.array(values), variants, np.arange(len(values[0])))

    def _judge(self, held_out: HeldOut, workspace: Workspace, cells: Cells) -> Judge:
        deviances = held_out.deviances(self._loss(), workspace.columns)
        scorer, X = (self._scorer(), held_out.matrix()) if self._has_scorer else (None, None)

        def judge(plain: SingleFitModel, fits: PathSegment, at: Place) -> Iterator[None]:
            errors = np.empty(len(fits.values))
            count = max(1, _ENTRIES_AT_ONCE // (len(held_out.rows) * fits.coefs[0].size))
            for start in range(0, len(errors), count):
                some = slice(start, start + count)
                errors[some] = deviances(fits.coefs[some], fits.intercepts[some])
                yield
            scores = -errors
            if scorer is not None:
                for number, error in enumerate(errors):
                    parameters = workspace.put_back(fits.coefs[number]), fits.intercepts[number]
                    model = held_out.model(plain, workspace.task, fits, number, parameters)
                    scores[number] = self._score_cell(scorer, model, X, held_out, error)
                    yield
            cells.deviances[at], cells.scores[at] = errors, scores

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

    def _choose(self, grid: Grid, cells: Cells) -> dict[str, Any]:
        variant, value = choose(cells.scores, grid.values).cell(self.select)
        errors, scores = cells.deviances.transpose(1, 2, 0), cells.scores.transpose(1, 2, 0)
        self.alpha_, self.mse_path_ = float(grid.values[variant, value]), _by_path(errors)
        is_shared = np.ndim(self.alphas) > 0
        self.alphas_ = grid.values[0] if is_shared else _by_path(grid.values)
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
