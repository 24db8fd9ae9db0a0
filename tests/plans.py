"""Planners that lead a small problem down a route which ``make_plan`` keeps for others."""

from sagakit._algorithms import Algorithm, SingleRowSteps
from sagakit._algorithms.least_squares import ByColumns, ByRows
from sagakit._algorithms.least_squares.base import LeastSquares
from sagakit._engine import Plan, Stage, make_plan
from sagakit._engine.path import ExactPath, SweptPath
from sagakit._engine.reductions.row_span import RowSpan
from sagakit._engine.working_set import WorkingSet

DIRECT = ByColumns, ByRows, RowSpan, ExactPath, SweptPath


def can_run(stage, structure):
    if issubclass(stage.method, LeastSquares) and not structure.n_targets:
        return False
    if stage.method is RowSpan and structure.stats.n_columns <= structure.stats.n_rows:
        return False  # or the problem in the span would move there again
    return all(kind.supports(structure) for kind in stage[:2] if hasattr(kind, "supports"))


def only(*stages):
    """These stages, as far as they can run."""
    return lambda structure, *_: Plan([stage for stage in stages if can_run(stage, structure)])


def without(*methods):
    """The usual plan less these methods."""
    return lambda *given: Plan(stage for stage in make_plan(*given) if stage.method not in methods)


iterative = without(*DIRECT)


def loop_with(*algorithms):
    """The usual loop and no direct method. It runs the last of these stages that is due."""

    def planner(*given):
        loops = [stage for stage in iterative(*given) if not issubclass(stage.method, Algorithm)]
        return Plan([*loops, *only(*algorithms)(*given)])

    return planner


on_single_rows = loop_with(Stage(SingleRowSteps))


def preceded_by(first):
    """This stage, and the usual loop for what it leaves."""
    return lambda *given: Plan([*only(first)(*given), *iterative(*given)])


def without_working_sets(*given):
    return Plan(s._replace(part=None) if s.part is WorkingSet else s for s in iterative(*given))
