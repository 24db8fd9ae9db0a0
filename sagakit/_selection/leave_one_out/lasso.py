"""The same step along a lasso path, whose leverages gain or lose a term with each column."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dger

from ..._blocks import only
from ..._problem import Objective
from .newton_step import SATURATED, chunks, refuse_size

_SINGULAR = 1e-11  # of a column's square


def supports(objective: Objective) -> bool:
    is_lasso = objective.penalty.is_separable and not objective.l2_weights.any()
    return is_lasso and objective.loss.is_quadratic and objective.loss.n_outputs == 1


def residuals(objective: Objective, coefs: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """``coefs`` has a column for each fit. A saturated row's is NaN."""
    block = only(objective.problem.blocks)
    is_active = objective.movable[:, None] & ~objective.penalty.is_at_breakpoint(coefs)
    lines = np.append(np.flatnonzero((is_active | (coefs != 0))[:-1].any(axis=1)), -1)
    refuse_size(len(lines))
    design, n = block.design, block.design.n_rows
    design = design if len(lines) == len(coefs) else design.take_columns(lines[:-1])
    directions, signs = _changes(design.gram(), is_active[lines])
    both, shares = np.hstack([coefs[lines], directions]), design.row_shares()
    for rows in chunks(n, both.shape[1]):
        products, some = design.matvec(both, rows), slice(rows[0], rows[-1] + 1)
        rests = np.square(products[:, len(signs.T) :]) * -shares[some, None] @ signs
        rests += 1
        errors = products[:, : len(signs.T)] - block.y[some, None]
        errors /= rests
        if rests.min() < 1 - SATURATED:
            errors[rests < 1 - SATURATED] = np.nan
        yield some, errors


def _changes(gram: np.ndarray, is_active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Combinations of columns of unit norm, and their signs in each fit's hat matrix."""
    inverse, is_in = np.zeros(gram.shape, order="F"), np.zeros(len(gram), bool)
    directions, starts, signs = [np.zeros(len(gram))], [0], [0.0]
    has_changed = np.diff(is_active, axis=1, prepend=False).any(axis=0)
    for fit in np.flatnonzero(has_changed).tolist():
        changed = np.flatnonzero(is_in != is_active[:, fit])
        for line in changed[np.argsort(~is_in[changed], kind="stable")].tolist():
            if is_in[line]:
                direction = inverse[:, line] / np.sqrt(inverse[line, line])
            else:
                direction = -(inverse @ gram[line])
                direction[line] = 1
                if not (square := gram[line] @ direction) > _SINGULAR * gram[line, line]:
                    continue
                direction /= np.sqrt(square)
            is_in[line] ^= True
            signs.append(1.0 if is_in[line] else -1.0)
            inverse = dger(signs[-1], direction, direction, a=inverse, overwrite_a=True)
            if not is_in[line]:
                inverse[line] = inverse[:, line] = 0
            directions.append(direction)
            starts.append(fit)
    is_made = np.array(starts)[:, None] <= np.arange(is_active.shape[1])
    return np.column_stack(directions), is_made * np.array(signs)[:, None]
