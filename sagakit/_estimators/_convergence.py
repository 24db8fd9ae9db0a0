"""What the user is told when a solve ends without its proof of optimality."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from sklearn.exceptions import ConvergenceWarning

from .._driver import Optimizer, Settings, Solution, Status

_EXPLANATIONS = {
    Status.OUT_OF_EPOCHS: (
        "did not converge in max_iter={max_iter} epochs: the relative duality gap is {gap:.3g}, "
        "and tol={tol:g}. Raise max_iter or tol{or_automatic_step}."
    ),
    Status.DIVERGED: (
        "diverged with step_size={step:g}, and kept its best iterate (relative duality gap "
        "{gap:.3g}). A safe step on this data is {safe_step:.3g}{if_random}; or use "
        "step_size='auto'."
    ),
    Status.SEPARABLE: (
        "has no finite optimum: the data are separable by features that carry no penalty, so the "
        "loss falls for ever as their coefficients grow. The fit stopped at finite coefficients. "
        "Add a penalty to make the answer unique."
    ),
    Status.STALLED: (
        "did not converge: no step lowers the objective any more, but the relative duality gap is "
        "{gap:.3g}, and tol={tol:g}. The problem is too ill-conditioned for the precision of X. "
        "Use float64, a stronger penalty or a larger tol."
    ),
}


@dataclass(frozen=True)
class Shortfall:
    """The facts about a solve that the user must be warned of."""

    status: Status
    gap: float
    step: float
    safe_step: float | None


def find_shortfall(solution: Solution, optimizer: Optimizer) -> Shortfall | None:
    if solution.status not in _EXPLANATIONS:
        return None
    safe_step = optimizer.safe_step_size() if solution.status is Status.DIVERGED else None
    return Shortfall(solution.status, solution.dual_gap, solution.step_size, safe_step)


def warn_of(
    shortfalls: Sequence[Shortfall], n_solves: int, name: str, settings: Settings, stacklevel: int
) -> None:
    """Warn once for each kind of shortfall, with the figures of its worst case."""
    is_drawn_at_random = settings.sampling not in ("cyclic", "shuffle")
    for status in dict.fromkeys(shortfall.status for shortfall in shortfalls):
        cases = [shortfall for shortfall in shortfalls if shortfall.status is status]
        explanation = _EXPLANATIONS[status].format(
            **vars(max(cases, key=lambda case: case.gap)),
            max_iter=settings.max_iter,
            tol=settings.tol,
            if_random="" if is_drawn_at_random else " if the rows are drawn at random",
            or_automatic_step="" if settings.step_size == "auto" else ", or use step_size='auto'",
        )
        count = f" This happened in {len(cases)} of {n_solves} solves." if n_solves > 1 else ""
        warnings.warn(f"{name} {explanation}{count}", ConvergenceWarning, stacklevel=stacklevel + 1)
