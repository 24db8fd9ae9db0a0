"""What the user is told when a solve ends without its proof of optimality."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from sklearn.exceptions import ConvergenceWarning

from .._engine import Optimizer, Settings, Solution, Status
from .._input.columns import list_columns
from .._input.frames.fitted import coefficient_names

_EXPLANATIONS = {
    Status.OUT_OF_EPOCHS: (
        "did not converge in max_iter={max_iter} epochs: {measure}, and tol={tol:g}. Raise "
        "max_iter or tol{or_automatic_step}."
    ),
    Status.DIVERGED: (
        "diverged with step_size={step:g}, and kept its best iterate (relative duality gap "
        "{gap:.3g}). A safe step on this data is {safe_step:.3g}{if_random}; or use "
        "step_size='auto'."
    ),
    Status.SEPARABLE: (
        "has no finite optimum: the data are separable by {columns}, with no penalty to hold "
        "back the coefficients. Wholly or for some rows, the outcome is predicted perfectly (one "
        "class only, only zero counts, only shares of 0 or 1; or in a Cox model a monotone "
        "likelihood, as when a group has no events), so the loss decreases for ever "
        "as they grow. The fit stopped at finite values, whose size means nothing. Add a penalty "
        "on those features, merge rare levels, or drop them."
    ),
    Status.STALLED: (
        "did not converge: no step lowers the objective any more, but {measure}, and tol={tol:g}. "
        "The problem is too ill-conditioned for the precision of X. Use float64, centred columns, "
        "a stronger penalty or a larger tol."
    ),
}


@dataclass(frozen=True)
class Shortfall:
    """The facts about a solve that the user must be warned of."""

    status: Status
    gap: float
    step: float
    safe_step: float | None
    columns: list[int]  # those that separate
    gap_of_decrease: float  # the figure that missed tol, if the gap itself did not

    @property
    def measure(self) -> str:
        if self.gap_of_decrease <= self.gap:
            return f"the relative duality gap is {self.gap:.3g}"
        if self.gap_of_decrease == float("inf"):
            return "the duality gap is above zero while the fit is no better than the null model"
        return f"the duality gap is {self.gap_of_decrease:.3g} of the decrease from the null model"


def find_shortfall(solution: Solution, optimizer: Optimizer) -> Shortfall | None:
    if solution.status not in _EXPLANATIONS:
        return None
    safe_step = optimizer.safe_step_size() if solution.status is Status.DIVERGED else None
    gap, decrease, of_decrease = solution.dual_gap, solution.decrease, 0.0
    if not math.isnan(decrease):  # it is given only where the gap itself met tol
        of_decrease = gap * solution.value / decrease if decrease else math.inf
    columns = solution.separating_columns
    return Shortfall(solution.status, gap, solution.step_size, safe_step, columns, of_decrease)


def warn_of(
    shortfalls: Sequence[Shortfall],
    n_solves: int,
    estimator: object,
    settings: Settings,
    stacklevel: int = 3,
) -> None:
    """Warn once for each kind of shortfall, with its worst case's figures."""
    is_drawn_at_random = settings.sampling not in ("cyclic", "shuffle")
    names = coefficient_names(estimator) if shortfalls else None
    for status in dict.fromkeys(shortfall.status for shortfall in shortfalls):
        cases = [shortfall for shortfall in shortfalls if shortfall.status is status]
        worst = max(cases, key=lambda case: max(case.gap, case.gap_of_decrease))
        columns = dict.fromkeys(column for case in cases for column in case.columns)
        explanation = _EXPLANATIONS[status].format(
            gap=worst.gap,
            step=worst.step,
            safe_step=worst.safe_step,
            columns=list_columns([j if names is None else names[j] for j in columns]),
            max_iter=settings.max_iter,
            tol=settings.tol,
            measure=worst.measure,
            if_random="" if is_drawn_at_random else " if the rows are drawn at random",
            or_automatic_step="" if settings.is_automatic else ", or use step_size='auto'",
        )
        count = f" This happened in {len(cases)} of {n_solves} solves." if n_solves > 1 else ""
        message = f"{type(estimator).__name__} {explanation}{count}"
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
