"""Which cell of a cross-validated grid wins."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Choice(NamedTuple):
    """Positions: of the best l1 ratio, and along its path."""

    ratio: int
    best: int
    within_one_error: int

    def cell(self, select: str) -> tuple[int, int]:
        return self.ratio, self.best if select == "best" else self.within_one_error


def scored_folds(scores: NDArray[Any]) -> NDArray[np.bool_]:
    """A fold whose rows do not define the score, as one class does not define AUC, has no say."""
    is_scored = ~np.isnan(scores.reshape(len(scores), -1)).all(axis=1)
    if not is_scored.any():
        raise ValueError(
            "The score is NaN for every penalty. Does each held-out fold hold every class?"
        )
    return is_scored


def standard_error(by_fold: NDArray[Any]) -> NDArray[Any]:
    """Of the mean over the first axis; zero for one fold."""
    # In units of a power of two, the squares cannot overflow and no digit changes.
    _, exponent = np.frexp(np.abs(by_fold).max(axis=0))
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.ldexp(np.ldexp(by_fold, -exponent).std(axis=0), exponent)
    return spread / max(len(by_fold) - 1, 1) ** 0.5


def choose(scores: NDArray[Any], alphas: NDArray[Any]) -> Choice:
    """``scores`` is (folds, l1 ratios, values), the higher the better; ``alphas`` is the last two.

    Ties go to the earlier value, as in scikit-learn. Strengths under different ratios cannot be
    compared, so the rule of one standard error stays on the best cell's path.
    """
    scores = scores[scored_folds(scores)]
    with np.errstate(over="ignore", invalid="ignore"):
        means = scores.mean(axis=0)
    if np.isnan(means).all():
        raise ValueError("The score is NaN for every penalty, in one fold or another.")
    # nanargmax could take a NaN for a tie with minus infinity.
    best, ratio = map(int, np.argwhere(np.nanmax(means) == means.T)[0])
    with np.errstate(over="ignore"):
        is_near = means[ratio] >= means[ratio, best] - standard_error(scores[:, ratio, best])
    is_near &= np.isfinite(means[ratio])
    is_near[best] = True
    strengths = np.broadcast_to(alphas, means.shape)[ratio]
    return Choice(ratio, best, int(np.where(is_near, strengths, -1).argmax()))


def choose_each(
    by_target: NDArray[Any], pooled: NDArray[Any], alphas: NDArray[Any], select: str
) -> tuple[int, NDArray[np.intp]]:
    """A common l1 ratio, and a value for each target. One without a score takes the common best."""
    ratio, common = choose(pooled, alphas).cell(select)
    own = by_target[:, :, ratio, None], np.broadcast_to(alphas, pooled.shape[1:])[ratio]
    places = [common if np.isnan(s).all() else choose(s, own[1]).cell(select)[1] for s in own[0]]
    return ratio, np.array(places)
