"""What the algorithms and the duality gap may ask of a penalty.

Coefficients have a row for each column of X and then the intercept's, which is never penalised.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from ..._kernels import kernels


class GroupForm(NamedTuple):
    """The non-smooth term as a sum over groups of the norms of ``l1_weights * coef``."""

    numbers: np.ndarray  # of each column's group, from 0 and with none missing
    is_joint: bool  # one norm covers all the outputs; otherwise each output has its own


class Penalty(ABC):
    """A quadratic term, which Hessians absorb, plus a non-smooth term. It must pickle.

    If it ``is_separable``, then ``l1_weights``, ``l2_weights`` and ``sides`` describe it as a
    weighted elastic net in a box. Otherwise ``as_groups`` says how the l1 weights combine.
    """

    compiled: Any  # what the step kernels read
    left_out: np.ndarray | None  # the columns that are held at zero
    scales: np.ndarray | None  # the columns' spreads, if it acts on standardised coefficients
    constant = 0.0  # for each output: a part that the value leaves out
    is_separable = True  # a sum over the coefficients

    # Its form.

    @property
    @abstractmethod
    def is_smooth(self) -> bool: ...

    @property
    @abstractmethod
    def is_strongly_convex(self) -> bool:
        """Whether the conjugate is finite for every gradient of the penalised columns."""

    @abstractmethod
    def l2_weights(self, n_columns: int) -> np.ndarray:
        """The quadratic term's curvature, for each row of the coefficients."""

    @abstractmethod
    def l1_weights(self, n_columns: int) -> np.ndarray:
        """The dual correlation that each row must pass to leave zero."""

    @abstractmethod
    def sides(self, n_columns: int) -> np.ndarray | None:
        """A row of lower bounds and one of upper bounds, which include zero; None for none."""

    def as_groups(self) -> GroupForm | None:
        """None if it is separable."""
        return None

    def with_their_groups(self, is_chosen: np.ndarray) -> np.ndarray:
        """Some columns, and those that enter or leave together with them."""
        groups = self.as_groups()
        if groups is None:
            return is_chosen
        return np.bincount(groups.numbers, is_chosen)[groups.numbers] > 0

    # Its value and its steps.

    @abstractmethod
    def __call__(self, coef: np.ndarray) -> float: ...

    @abstractmethod
    def nonsmooth_change(self, before: np.ndarray, after: np.ndarray) -> float:
        """The increase of the non-smooth term, with no cancellation between the two values."""

    @abstractmethod
    def subgradient(self, coef: np.ndarray) -> np.ndarray:
        """That term's gradient, where it has one."""

    def curvatures(self, coef: np.ndarray) -> np.ndarray:
        """The diagonal of its Hessian off the breakpoints, for each row of the coefficients."""
        return self.l2_weights(len(coef) - 1)

    @abstractmethod
    def prox(self, coef: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The proximal point, with a step for each row of ``coef``."""

    @abstractmethod
    def project(self, coef: np.ndarray) -> None:
        """Move ``coef`` into the penalty's domain."""

    @abstractmethod
    def chain(self, run: kernels.Steps, is_lazy: bool, is_exact: bool) -> kernels.Chain:
        """The compiled inner loop for these steps.

        If ``is_lazy``, a column may wait until a row holds it. Unless ``is_exact``, it may then
        merge the steps that it missed.
        """

    # Optimality.

    @abstractmethod
    def gap(
        self, coef: np.ndarray, gradient: np.ndarray, noise: np.ndarray, scale: float
    ) -> tuple[float, float]:
        """The Fenchel-Young gap at ``-scale * gradient``, each row known to within its noise.

        Also the largest multiple of the gradient, at most 1, that the non-smooth term can balance.
        """

    @abstractmethod
    def dual_correlations(self, gradient: np.ndarray) -> np.ndarray:
        """For each column, the gradient's dual norm over the directions that may leave zero."""

    def first_violated(
        self, gradients: np.ndarray, noise: np.ndarray, limits: np.ndarray, strengths: np.ndarray
    ) -> int:
        """The first strength at which a dual correlation may pass that multiple of its limit.

        The gradients stand side by side. If none fails, the result is their number.
        """
        for number, gradient in enumerate(np.hsplit(gradients, len(strengths))):
            if not (self.dual_correlations(gradient) + noise <= strengths[number] * limits).all():
                return number
        return len(strengths)

    # Its breakpoints, where it has no gradient.

    @abstractmethod
    def is_at_breakpoint(self, coef: np.ndarray) -> np.ndarray:
        """For each coefficient."""

    def is_held_off_zero(self, coef: np.ndarray) -> np.ndarray | bool:
        """Which coefficients would meet another breakpoint or slope, were they smaller."""
        return False

    @abstractmethod
    def stop_at_breakpoints(self, before: np.ndarray, after: np.ndarray) -> None:
        """Change ``after`` so that nothing leaves or crosses one on the way from ``before``."""

    def longest_move(self, coef: np.ndarray, move: np.ndarray) -> float:
        """The multiple of a proximal step, at least 1, up to which the non-smooth term is linear.

        A curved term gets no further than 1: past there it lies above its chord.
        """
        return 1.0

    # Related penalties.

    @abstractmethod
    def times(self, multiple: float) -> Self: ...

    @abstractmethod
    def differs_only_in_strength(self, other: "Penalty") -> bool: ...

    @abstractmethod
    def take_columns(self, columns: np.ndarray) -> Self: ...

    @abstractmethod
    def with_scales(self, scales: np.ndarray) -> Self:
        """The same penalty on ``scales * coef``, in place of any earlier scales."""

    @abstractmethod
    def sparing(self, is_spared: np.ndarray) -> Self:
        """With no penalty on some columns."""

    @abstractmethod
    def on_free_columns(self) -> Self:
        """The same bounds, with every penalised column held at zero."""
