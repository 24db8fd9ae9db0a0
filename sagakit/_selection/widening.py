"""Whether a clearly better penalty lies beyond an end of a grid.

A curve that is flat at its end proves nothing: on raw columns it has a step for each size of unit.
So a few further penalties are tried, unless the end plainly overfits.
"""

from dataclasses import replace

import numpy as np

from .cells import Cells
from .choice import scored_folds, standard_error
from .search import Grid, Search

_STEPS = 10.0 ** -np.array([0.5, 1, 2, 3])  # of the strength, in one round
_ROUNDS = 5
_MARGIN = 10.0  # past the best of those penalties
_CLEAR, _NEGLIGIBLE = 0.01, 1e-4  # of the scores' range or of their size, whichever is less
_SATURATED = 0.02  # of the loss on held-out rows, or else of the null model's


def better_beyond(search: Search, grid: Grid, cells: Cells, is_stronger: bool = False) -> float:
    """The multiple of that end's strength that the grid should reach; 1 if it has enough."""
    is_scored = scored_folds(cells.scores)
    scores = cells.scores[is_scored][:, :, grid.places]
    with np.errstate(all="ignore"):
        means = np.nan_to_num(scores.mean(axis=0), nan=-np.inf, neginf=-np.inf)
    variant, at = divmod(int(means.argmax()), means.shape[1])
    best, level, end = scores[:, variant, at], means[variant, at], 0 if is_stronger else -1
    if not np.isfinite(level):
        return 1.0
    spread = level - means[np.isfinite(means)].min()
    scale = min(spread, abs(level)) or abs(level)

    def may_improve(own: Cells, variant: int, last: np.ndarray, top: np.ndarray) -> bool:
        behind = top - last
        is_near = bool(behind.mean() <= standard_error(behind) + _NEGLIGIBLE * scale)
        if (facts := own.ends.get(variant)) is None or is_stronger:
            return is_near
        held_out = np.nanmean(own.deviances[:, variant, -1]) / 2 if own.has_deviances else np.nan
        is_saturated = facts.loss < _SATURATED * np.fmin(held_out, facts.null_loss)
        return not is_saturated and (is_near or facts.is_held_back)

    with np.errstate(all="ignore"):
        if not may_improve(cells, variant, scores[:, variant, end], best):
            return 1.0
        reach, multiple, top, last = 1.0, 1.0, best, scores[:, variant, end]
        steps = 1 / _STEPS[::-1] if is_stronger else _STEPS
        power = search.estimator._plain_model()._strength_power
        if (facts := cells.ends.get(variant)) and not (is_stronger or facts.is_held_back):
            far = grid.values[variant, -1:] * _STEPS[-1] ** power
            own = Grid(far[None], [grid.variants[variant]], np.arange(1))
            if not facts.is_improved_by(search.on_last_fold().run(own).ends[0], _CLEAR):
                return 1.0
        for _ in range(_ROUNDS):
            values = grid.values[variant, end] * (multiple * steps) ** power
            probe = search.run(Grid(values[None], [grid.variants[variant]], np.arange(len(steps))))
            found = probe.scores[is_scored, 0]
            at = int(np.nan_to_num(found.mean(axis=0), nan=-np.inf).argmax())
            gains = found[:, at] - best
            is_clear = gains.mean() > max(standard_error(gains), _CLEAR * scale)
            if is_clear and (found[:, at] - top).mean() > _CLEAR * scale * (reach != 1):
                reach = multiple * steps[at] * (_MARGIN if is_stronger else 1 / _MARGIN)
            top = found[:, at] if (found[:, at] - top).mean() > 0 else top
            before, last, multiple = last, found[:, end], multiple * steps[end]
            is_held_back = not is_stronger and 0 in probe.ends and probe.ends[0].is_held_back
            has_moved = np.abs(last - before).mean() > _CLEAR * scale
            if not (may_improve(probe, 0, last, top) and (has_moved or is_held_back)):
                break
    return reach


def widened(grid: Grid, multiple: float) -> Grid:
    """From the same strongest values, with as many."""
    count = grid.values.shape[1]
    values = np.geomspace(grid.values[:, 0], grid.values[:, -1] * multiple, count, axis=1)
    return replace(grid, values=values)
