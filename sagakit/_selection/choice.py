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
    with np.errstate(invalid="ignore"):
        return by_fold.std(axis=0) / max(len(by_fold) - 1, 1) ** 0.5


def choose(scores: NDArray[Any], alphas: NDArray[Any]) -> Choice:
    """``scores`` is (folds, l1 ratios, values), the higher the better; ``alphas`` is the last two.

    Ties go to the earlier value, as in scikit-learn. Strengths under different ratios cannot be
    compared, so the rule of one standard error stays on the best cell's path.
    """
    scores = scores[scored_folds(scores)]
    means = scores.mean(axis=0)
    if np.isnan(means).all():
        raise ValueError("The score is NaN for every penalty, in one fold or another.")
    best, ratio = map(int, np.unravel_index(np.nanargmax(means.T), means.T.shape))
    is_near = means[ratio] >= means[ratio, best] - standard_error(scores[:, ratio, best])
    is_near[best] = True
    strengths = np.broadcast_to(alphas, means.shape)[ratio]
    return Choice(ratio, best, int(np.where(is_near, strengths, -1).argmax()))
