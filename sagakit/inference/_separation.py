"""Coefficients that have no finite estimate, and the rows that they fit perfectly.

In the limit those rows say nothing of the other coefficients, so they are set aside, as in Correia,
Guimarães and Zylkin (2021).
"""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from .._input.columns import list_columns
from .._input.dataset import Dataset, Part
from .._input.frames.fitted import encoding_of
from .._problem import ElasticNet, Objective, separation
from .._problem.block import Block
from ._fit import Fit


def without_separated_rows(fit: Fit) -> tuple[Fit, np.ndarray]:
    """Also a mask of the columns that separate on their own, whether or not they are penalised."""
    is_separated = np.zeros(fit.data.n_features, bool)
    while fit.problem.loss.recession is not None and len(columns := _separating(fit)):
        is_separated[columns] = True
        if not len(columns := columns[_is_unpenalised(fit)[columns]]):
            break
        blocks = fit.problem.blocks
        rows = blocks.map(_rows_of, columns)
        if len(others := columns[~separation.touches_one_outcome(fit.problem)[columns]]):
            refuse_separation(fit, others)
        if not all(blocks.gather(_can_be_fitted_perfectly, rows)):
            refuse_separation(fit, columns)
        shares = dict(blocks.gather(_number_and_share))
        parts = fit.data.parts.with_shares(shares).map(_without, blocks, rows)
        data = Dataset(parts, parts.gather(Part.survey), fit.data.X, header=fit.data.header)
        if not data.totals.sum(axis=0).all():
            refuse_separation(fit, columns)
        fit = Fit(fit.model, data)
    return fit, is_separated


def marked_by_separation(fit: Fit, is_separated: np.ndarray) -> np.ndarray:
    """Those columns, the ones that are measured from them, and last the intercept."""
    encoding, references = encoding_of(fit.model), is_separated & fit.is_left_out
    factors = encoding.sources[references]
    if len(factors) and not fit.task.fit_intercept:  # another factor stands in for it
        factors = list(encoding.levels)
    return np.append(is_separated | np.isin(encoding.sources, factors), references.any())


def refuse_separation(fit: Fit, columns: Any) -> NoReturn:
    names = encoding_of(fit.model).names()[columns].tolist()
    raise ValueError(
        f"The data are separable by {list_columns(names)}: wholly or for some rows, the outcome is "
        "predicted perfectly (in a Cox model, a monotone likelihood), so the estimates are "
        "infinite and have no standard errors. Merge rare levels, or drop those columns."
    )


def _is_in_the_model(fit: Fit) -> np.ndarray:
    """A reference level is; a column that the user left out is not."""
    own = fit.penalty.left_out
    is_level = ~encoding_of(fit.model).is_number
    return np.ones(len(is_level), bool) if own is None else ~own | (is_level & _free_factors(fit))


def _free_factors(fit: Fit) -> np.ndarray:
    """For each coefficient, whether any of its column's is unpenalised."""
    sources = encoding_of(fit.model).sources
    return np.bincount(sources, fit.objective.unpenalised[:-1])[sources] > 0


def _is_unpenalised(fit: Fit) -> np.ndarray:
    return fit.objective.unpenalised[:-1] | (fit.is_left_out & _free_factors(fit))


def _separating(fit: Fit) -> np.ndarray:
    free = Objective(fit.problem, ElasticNet(0, 0, np.where(_is_in_the_model(fit), 0, np.inf)))
    free.box = fit.objective.box
    if (found := separation.by_one_column(free)) is None:
        return np.empty(0, np.intp)
    if found.is_complete:
        refuse_separation(fit, found.columns)
    return found.columns


def _rows_of(block: Block, columns: np.ndarray) -> np.ndarray:
    chosen = np.zeros(block.design.n_columns + 1)
    chosen[columns] = 1
    return block.design.squared_norms(chosen) > 0


def _can_be_fitted_perfectly(block: Block, rows: np.ndarray) -> bool:
    if block.loss.n_outputs > 1:
        return True
    assert block.loss.recession is not None
    y = block.y[rows]
    up, down = (block.loss.recession.advantage(np.full((len(y), 1), s), y) for s in (1.0, -1.0))
    return bool((np.maximum(up, down) > 0).all())


def _number_and_share(block: Block) -> tuple[int, float]:
    return block.number, block.share


def _without(part: Part, block: Block, rows: np.ndarray) -> Part:
    weights = np.ones(len(part.y)) if part.weights is None else part.weights.copy()
    subset = block.design.subset
    weights[rows if subset is None else subset[rows]] = 0
    return replace(part, weights=weights)
