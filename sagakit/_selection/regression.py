"""What the cross-validated regressors share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.prediction import linear_predictor
from .._base.regressor import LinearRegressor
from .._base.single_fit import SingleFitModel
from .._input.arrays import Floats
from .._input.task import Task, Workspace
from .alpha_search import AlphaSearchModel
from .cells import Cells
from .path import PathSegment
from .scoring import HeldOut, Scorer, score_predictors
from .search import Judge, Place

_ENTRIES_AT_ONCE = 2**27  # of held-out rows times models, between two chances to cancel
_LOSS_OF_SCORING = {"neg_mean_poisson_deviance": "poisson", "neg_mean_gamma_deviance": "gamma"}


class CrossValidatedRegressor(LinearRegressor, AlphaSearchModel):
    """A cell holds twice its mean held-out loss, and its score."""

    def _row_scores(self, task: Task, y: Floats, found: Floats) -> Floats:
        if task.loss.is_quadratic:
            return np.negative(np.square(found, out=found), out=found)
        losses = task.loss.of_rows(0 * y if task.loss.is_of_residual else y, found)
        return np.where(np.isnan(losses), -np.inf, -2 * losses)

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

    def _keep_choice(
        self, variant: dict[str, Any], scores: NDArray[Any], deviances: NDArray[Any]
    ) -> None:
        self.mse_path_ = deviances
