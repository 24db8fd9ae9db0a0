"""What the loop needs of a kind of round."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..._kernels import kernels
from ..._problem import Objective, Point
from ..._problem.duality import Correction, forecast_gap
from ..settings import Settings


class Method:
    """The user's choices that all kinds of round respect, and the fit's source of seeds."""

    def __init__(self, rule: kernels.Rule, settings: Settings) -> None:
        self.rule, self.sampling, self.whole_epochs = rule, settings.sampling, not settings.tol
        self.may_choose = settings.takes_any_route
        self.name = "svrg" if rule == kernels.Rule.SVRG else settings.solver._name
        self._generator = kernels.Generator(settings.seed)

    def new_seed(self) -> int:
        return int(self._generator.fractions(1)[0] * 2**53)


class Rounds(ABC):
    """A round is some steps from a point, and the pass that finds where they led."""

    gains_from_extrapolation: ClassVar[bool] = True
    finishes_cheaply = False  # a few more rounds give every digit
    epochs_left = np.inf

    def __init__(self, objective: Objective, point: Point, method: Method) -> None:
        self.objective, self._method = objective, method  # a path replaces the objective
        self.step_size = 0.0

    @classmethod
    @abstractmethod
    def delay(cls, objective: Objective, method: Method) -> float:
        """How many rounds of a cheaper kind must have run before this one pays; inf for never."""

    @property
    def name(self) -> str:
        return self._method.name

    @property
    def epochs(self) -> float:
        """The rows that the next round's steps visit, as a share of all."""
        return 1.0

    @abstractmethod
    def run(self, point: Point, origin: np.ndarray) -> Point:
        """Step from ``origin``, with the gradients of ``point``."""

    @abstractmethod
    def succeed(self) -> None:
        """The round was kept."""

    @abstractmethod
    def back_off(self) -> None:
        """The round raised the objective, and was undone."""

    def forecast(self, point: Point) -> float:
        """About the gap that a proof would find."""
        return forecast_gap(self.objective, point)

    def next_gain(self, point: Point) -> float:
        """About what a Newton step would gain, for rounds that finish cheaply."""
        return self.forecast(point)

    def correction(self, point: Point) -> Correction | None:
        """A Newton step for the proof, if these rounds have the matrix for one."""
        return None

    def enlarge_samples(self) -> None:  # noqa: B027
        """A proof fell far short of the forecast."""
