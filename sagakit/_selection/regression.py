"""What the cross-validated regressors share."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.regressor import LinearRegressor
from .._base.single_fit import SingleFitModel
from .._driver import Settings
from .._input.task import Task, Workspace
from .choice import choose
from .cross_validation import CrossValidatedModel, FoldResult, Grid, Judge
from .grid import choose_values
from .path import Stretch
from .scoring import HeldOut


class CrossValidatedRegressor(LinearRegressor, CrossValidatedModel):
    """A cell holds twice its mean held-out loss, and its score."""

    alphas: int | ArrayLike
    eps: float | str

    @abstractmethod
    def _variants(self) -> list[dict[str, Any]]:
        """The parameters of each path."""

    def _grid(self, workspace: Workspace, settings: Settings) -> Grid:
        variants = self._variants()
        models = [self._plain_model().set_params(**variant) for variant in variants]
        values = [
            choose_values(model, workspace, settings, "alphas", self.alphas, self.eps)
            for model in models
        ]
        return Grid(np.array(values), variants)

    def _judge(self, held_out: HeldOut) -> Judge:
        deviances = held_out.deviances(self._loss())
        scorer, X = (self._scorer(), held_out.matrix()) if self._has_scorer else (None, None)

        def judge(plain: SingleFitModel, task: Task, fits: Stretch) -> list[Any]:
            errors = deviances(fits.coefs, fits.intercepts)
            if scorer is None:
                return np.column_stack([errors, -errors]).tolist()
            models = (held_out.model(plain, task, fits, number) for number in range(len(errors)))
            scores = [scorer(model, X, held_out.y, **held_out.score_params) for model in models]
            return np.column_stack([errors, scores]).tolist()

        return judge

    def _choose(self, task: Task, grid: Grid, folds: list[FoldResult]) -> dict[str, Any]:
        cells = np.array([fold.cells for fold in folds]).reshape(len(folds), *grid.values.shape, 2)
        variant, value = choose(cells[..., 1], grid.values).cell(self.select)
        errors, scores = cells.transpose(3, 1, 2, 0)
        self.alpha_, self.mse_path_ = float(grid.values[variant, value]), _by_path(errors)
        is_shared = np.ndim(self.alphas) > 0
        self.alphas_ = grid.values[0] if is_shared else _by_path(grid.values)
        self._keep_choice(grid.variants[variant], _by_path(scores))
        return {"alpha": self.alpha_, **grid.variants[variant]}

    def _keep_choice(self, variant: dict[str, Any], scores: NDArray[Any]) -> None:
        """Store any further attributes."""

    def _adopt(self, final: SingleFitModel) -> None:
        super()._adopt(final)
        self.n_iter_ = final.n_iter_


def _by_path(values: NDArray[Any]) -> NDArray[Any]:
    """A single path has no axis of its own."""
    return np.ascontiguousarray(values[0] if len(values) == 1 else values)
