"""A quadratic model of the loss, minimised with the penalty until only rounding is left."""

import numpy as np

from .._kernels import kernels
from .._matrix.statistics import EPSILON
from .._problem.curvature import times
from .._problem.group_subproblem import GroupSubproblem
from .._problem.rounding import of_a_sum
from .._problem.structure import Structure
from .chord import Chord

# The most lines that its matrix has: 128 MiB, and as much for its factor.
LARGEST_EXACT = 4096

_DAMPING = 32 * EPSILON
_REFINEMENTS = 4
_SOLVED = 1e-12  # of the penalty: a gap that no further step would shrink
_CLEAR = 1e-3  # of an l1 weight: with more rounding in a gradient, only the outer loop can tell


class GroupModel:
    """What the compiled ``QuadraticModel`` does, under a group penalty."""

    def __init__(self, objective: Structure, hessian: np.ndarray) -> None:
        self._objective, self._hessian = objective, hessian
        self._subproblem = GroupSubproblem(objective, hessian, _DAMPING)
        self._precision = of_a_sum(objective.stats.n_rows)
        self._sizes = np.sqrt(np.abs(objective.stats.mean_square))
        diagonal = hessian.diagonal().reshape(len(self._sizes), -1)
        self._roots = np.sqrt(np.abs(diagonal).max(axis=1))
        self._chord = Chord()

    def adopt(self, smaller: object) -> None:
        """Every factor depends on the radii, so there is none to take over."""

    def minimise(
        self,
        origin: np.ndarray,
        gradient: np.ndarray,
        slope: float,
        strength: float,
        coef: np.ndarray,
    ) -> bool:
        """Move ``coef`` to the minimum, and return whether it got there."""
        penalty, l2 = self._objective.penalty, self._objective.l2_weights[:, None]
        self._subproblem.strength = strength
        move = coef - origin
        here = gradient + times(self._hessian, move) if move.any() else gradient
        for _ in range(_REFINEMENTS):
            self._subproblem.step(coef, here, 1.0)
            move = coef - origin
            here = gradient + times(self._hessian, move)
            self._check(coef, move, here, slope, strength)
            if self._gap <= (_SOLVED - self._shortfall) * strength * penalty(coef):
                break
        self.linear = float(np.vdot(move, gradient))
        self.quadratic = float(np.vdot(move, here - gradient))
        of_l2 = float(np.vdot(l2 * move, coef + origin)) / 2
        self.l2_curvature = strength * float(np.vdot(l2 * move, move))
        self.penalty_change = strength * (penalty.nonsmooth_change(origin, coef) + of_l2)
        self.spread = float(self._sizes @ np.abs(coef).max(axis=1))
        return self._gap < np.inf

    def _check(
        self, coef: np.ndarray, move: np.ndarray, here: np.ndarray, slope: float, strength: float
    ) -> None:
        """The penalty's gap at the model's gradient, and how far that is from feasible."""
        objective = self._objective
        self._reach = float(self._roots @ np.abs(move).max(axis=1))
        noise = self._precision * (self._sizes * slope + self._roots * self._reach)
        noise += 4 * EPSILON * self._roots * (self._roots @ np.abs(coef).max(axis=1))
        is_clear = (noise <= _CLEAR * strength * objective.l1_weights) | ~objective.movable
        self._gap, self._shortfall = np.inf, 0.0
        if is_clear[:-1].all() and (np.abs(here[-1]).max() <= noise[-1] or not self._sizes[-1]):
            excused = np.where(objective.movable, noise, np.inf) / strength
            gap, share = objective.penalty.gap(coef, here / strength, excused, 1.0)
            self._gap, self._shortfall = strength * gap, 1 - share
            if objective.penalty.is_strongly_convex:
                self._shortfall = 0.0
            # What the gradient was excused could still be real.
            self._of_noise = 4 * float(noise[:-1] @ np.abs(coef[:-1]).sum(axis=1))

    def hidden_gain(self, coef: np.ndarray, value: float, enough: float) -> float:
        """At the minimum just found. The gap is convex in the dual point, and ``value`` at zero."""
        return self._gap + self._shortfall * value + self._of_noise

    def follow(
        self,
        origin: np.ndarray,
        gradient: np.ndarray,
        loss: float,
        strengths: np.ndarray,
        tol: float,
        coef: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        coefs, figures, slope = [], [], (2 * loss) ** 0.5
        for strength in strengths.tolist():
            self._chord.extrapolate(self._objective.penalty, coef, strength)
            if not self.minimise(origin, gradient, slope, strength, coef):
                break
            decrease = -self.linear - self.quadratic / 2 - self.penalty_change
            gap = self.hidden_gain(coef, loss - decrease, 0.0)
            error = self._precision * self._reach * (self._reach + slope)
            coefs.append(coef.copy())
            figures.append((loss - decrease, decrease if coef[:-1].any() else np.inf, gap, error))
        return np.reshape(coefs, (-1, *coef.shape)), np.reshape(figures, (-1, 4))


Model = kernels.QuadraticModel | GroupModel


def quadratic_model(structure: Structure, hessian: np.ndarray) -> Model:
    if not structure.penalty.is_separable:
        return GroupModel(structure, hessian)
    squares, precision = structure.stats.mean_square, of_a_sum(structure.stats.n_rows)
    terms = structure.l1_weights, structure.l2_weights, structure.box
    return kernels.QuadraticModel(hessian, squares * structure.movable, *terms, precision)
