"""What the estimators that search over ``alpha`` share."""

from abc import abstractmethod
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.single_fit import SingleFitModel
from .._engine import Settings
from .._input import parameters as checks
from .._input.task import Task, Workspace
from .cells import Cells
from .choice import choose, choose_each
from .cross_validation import CrossValidatedModel
from .grid import choose_values
from .search import Grid, Search
from .size import SearchSize, count_of
from .widening import better_beyond, widened


class AlphaSearchModel(CrossValidatedModel):
    """Its grid is given as values or as a count."""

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

    def _choose(self, task: Task, grid: Grid, cells: Cells) -> dict[str, Any]:
        values = grid.values[:, np.argsort(grid.places)]
        variant, value = choose(cells.scores, values).cell(self.select)
        self.alpha_: Any = float(values[variant, value])
        if self._chooses_by_target(task):
            variant, places = choose_each(cells.by_target, cells.scores, values, self.select)
            self.alpha_ = values[variant, places]
        errors, scores = cells.deviances.transpose(1, 2, 0), cells.scores.transpose(1, 2, 0)
        self.alphas_ = values[0] if np.ndim(self.alphas) > 0 else _by_path(values)
        self._keep_choice(grid.variants[variant], _by_path(scores), _by_path(errors))
        return self._chosen_parameters()

    def _chosen_parameters(self) -> dict[str, Any]:
        return {"alpha": self.alpha_}

    @abstractmethod
    def _keep_choice(
        self, variant: dict[str, Any], scores: NDArray[Any], deviances: NDArray[Any]
    ) -> None:
        """Store any further attributes."""

    def _adopt(self, final: SingleFitModel) -> None:
        super()._adopt(final)
        self.n_iter_ = final.n_iter_


def _by_path(values: NDArray[Any]) -> NDArray[Any]:
    """A single path has no axis of its own."""
    return np.ascontiguousarray(values[0] if len(values) == 1 else values)


def by_ratio(l1_ratio: Any) -> list[dict[str, Any]]:
    """The variants of a search over one l1 ratio or several."""
    expected = "a number between 0 and 1, or a sequence of them"
    ratios = checks.check_vector("l1_ratio", np.atleast_1d(l1_ratio).tolist(), expected)
    return [{"l1_ratio": ratio} for ratio in ratios.tolist()]
