"""Directions of recession: shifts of the predictors along which a row's loss never rises.

If one shift is such for all rows, and lowers the loss of some, then no optimum exists.
"""

from abc import ABC, abstractmethod

import numpy as np

from .risk_sets import RiskSets

_NEARLY_LEVEL = 1e-6  # of a shift's range

Cuts = tuple[np.ndarray, np.ndarray, np.ndarray]


class Recession(ABC):
    """What the search for separation needs of a loss that can decrease for ever."""

    @abstractmethod
    def advantage(self, shift: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For each row and rival outcome, how much a shift of the predictors favours the true one.

        Along a shift with no negative entry, no row's loss ever rises.
        """

    def pinning_hessian(self, is_pinned: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Row Hessians that vanish on just the shifts that leave these advantages at zero."""
        return is_pinned.astype(float)

    @abstractmethod
    def groups(self, y: np.ndarray) -> tuple[np.ndarray, int]:
        """A number for each row, which rows share if the same shifts favour them; and how many."""

    @abstractmethod
    def cuts(self, least: np.ndarray, greatest: np.ndarray) -> Cuts:
        """Given each group's range in each column, the thresholds that would separate.

        Each row of the results is one way to separate, such as a class above all others: the
        lowest and highest threshold for each column, and whether no coefficient has to be negative.
        """


class OfZeros(Recession):
    """The loss of a zero decreases for ever with its predictor. Any other has a minimum."""

    def advantage(self, shift: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -np.where(y[:, None] > 0, np.abs(shift), shift)

    def groups(self, y: np.ndarray) -> tuple[np.ndarray, int]:
        return (y > 0).astype(np.int64), 2

    def cuts(self, least: np.ndarray, greatest: np.ndarray) -> Cuts:
        """The rows above zero must all lie on the threshold."""
        top, bottom = greatest.max(axis=0), least.min(axis=0)
        return np.array([top, greatest[1]]), np.array([least[1], bottom]), np.array([True, False])


class OfTwoClasses(Recession):
    """One predictor, which favours class 1 over class 0."""

    def advantage(self, shift: np.ndarray, y: np.ndarray) -> np.ndarray:
        return shift * (2 * y - 1)[:, None]

    def groups(self, y: np.ndarray) -> tuple[np.ndarray, int]:
        return y.astype(np.int64), 2

    def cuts(self, least: np.ndarray, greatest: np.ndarray) -> Cuts:
        return greatest, least[::-1], np.array([True, False])


class OfClasses(Recession):
    """A predictor for each class."""

    def __init__(self, n_classes: int) -> None:
        self._n_classes = n_classes

    def advantage(self, shift: np.ndarray, y: np.ndarray) -> np.ndarray:
        own = np.arange(len(y)), y.astype(np.intp)
        lead = shift[own][:, None] - shift
        lead[own] = np.nan  # a class is no rival to itself
        return lead

    def pinning_hessian(self, is_pinned: np.ndarray, y: np.ndarray) -> np.ndarray:
        tied = is_pinned.astype(float)
        tied[np.arange(len(y)), y.astype(np.intp)] = 1
        return tied / tied.sum(axis=1, keepdims=True)

    def groups(self, y: np.ndarray) -> tuple[np.ndarray, int]:
        return y.astype(np.int64), self._n_classes

    def cuts(self, least: np.ndarray, greatest: np.ndarray) -> Cuts:
        others = ~np.eye(len(least), dtype=bool)
        below = np.array([greatest[rest].max(axis=0) for rest in others])
        above = np.array([least[rest].min(axis=0) for rest in others])
        is_rising = np.ones(2 * len(least), bool)  # a class is lowered by raising the others
        return np.vstack([below, greatest]), np.vstack([least, above]), is_rising


class OfRiskSets(Recession):
    """A monotone partial likelihood: each event has the largest shift in its risk set."""

    def __init__(self, sets: RiskSets) -> None:
        self._sets = sets

    def advantage(self, shift: np.ndarray, y: np.ndarray) -> np.ndarray:
        """An event's lead over the first and the last in its risk set.

        No projection can make a direction exact here, so what a Newton step leaves is forgiven.
        """
        sets, values, lead = self._sets, shift[:, 0], np.zeros((len(shift), 2))
        for column, sign in enumerate((1, -1)):
            end = sign * sets.graph.largest(sign * values)[sets.failed_at]
            lead[sets.failed, column] = values[sets.failed] - end
        lead[np.abs(lead) <= _NEARLY_LEVEL * lead.max()] = 0
        return lead

    def groups(self, y: np.ndarray) -> tuple[np.ndarray, int]:
        return np.zeros(len(y), np.int64), 1

    def cuts(self, least: np.ndarray, greatest: np.ndarray) -> Cuts:
        raise NotImplementedError("Each risk set has a threshold of its own.")
