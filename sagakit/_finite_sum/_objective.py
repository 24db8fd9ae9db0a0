"""The user's description of a finite sum."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar


@dataclass(frozen=True, eq=False)
class FiniteSum:
    """The objective ``mean(f_i(x) for i in range(n_terms)) + R(x)``, for :func:`minimize`.

    The terms ``f_i`` must be smooth and need not be convex. The penalty ``R`` need not be smooth.
    Each callable gets a float64 array of its own, with the shape of the starting point.

    Parameters
    ----------
    value : callable
        ``value(x, i)`` returns the number ``f_i(x)``.
    gradient : callable
        ``gradient(x, i)`` returns the gradient of ``f_i``, with the shape of ``x``.
    n_terms : int
        The number of terms.
    prox : callable, default=None
        ``prox(x, step)`` returns the ``u`` that minimises ``step * R(u) + |u - x|^2 / 2``.
        For a constraint, that is the projection on the feasible set.
    penalty : callable, default=None
        ``penalty(x)`` returns the number ``R(x)``. Give it together with ``prox``; for a
        constraint it is ``lambda x: 0.0``.
    smoothness : float or array-like of shape (n_terms,), default=None
        Lipschitz constants of the terms' gradients: one for all, or one each. They set the
        automatic step and the odds of importance sampling. By default they are estimated
        from differences of gradients.

    See Also
    --------
    minimize : Minimise a finite sum.

    Examples
    --------
    Least squares with non-negative coefficients:

    >>> import numpy as np
    >>> from sagakit import FiniteSum, minimize
    >>> A = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
    >>> b = np.array([2.0, -1.0, 1.0])
    >>> problem = FiniteSum(
    ...     value=lambda x, i: (A[i] @ x - b[i]) ** 2 / 2,
    ...     gradient=lambda x, i: (A[i] @ x - b[i]) * A[i],
    ...     n_terms=3,
    ...     prox=lambda x, step: np.maximum(x, 0.0),
    ...     penalty=lambda x: 0.0,
    ... )
    >>> minimize(problem, np.zeros(2), random_state=0).x.round(3)
    array([1.5, 0. ])
    """

    value: Callable[[np.ndarray, int], float]
    gradient: Callable[[np.ndarray, int], ArrayLike]
    n_terms: int
    _: KW_ONLY
    prox: Callable[[np.ndarray, float], ArrayLike] | None = None
    penalty: Callable[[np.ndarray], float] | None = None
    smoothness: ArrayLike | None = None

    def __post_init__(self) -> None:
        check_scalar(self.n_terms, "n_terms", Integral, min_val=1)
        if (self.prox is None) != (self.penalty is None):
            raise ValueError(
                "prox and penalty must be given together: the steps need the first and the "
                "objective needs the second. For a constraint, pass penalty=lambda x: 0.0."
            )
        optional = () if self.prox is None else ("prox", "penalty")
        for name in ("value", "gradient", *optional):
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be callable, got {getattr(self, name)!r}.")
        if self.smoothness is not None:
            _check_smoothness(np.asarray(self.smoothness, dtype=np.float64), self.n_terms)


def _check_smoothness(smoothness: np.ndarray, n_terms: int) -> None:
    if smoothness.shape not in ((), (n_terms,)):
        raise ValueError(
            f"smoothness must be one number, or one for each of the {n_terms} terms; "
            f"got shape {smoothness.shape}."
        )
    if not (np.isfinite(smoothness).all() and smoothness.min() >= 0 and smoothness.max() > 0):
        raise ValueError("smoothness must be finite, non-negative and not all zero.")
