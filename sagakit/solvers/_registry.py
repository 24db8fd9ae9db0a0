"""From an estimator's ``solver`` parameter to a checked method."""

from .. import solvers
from ._base import Solver

SOLVERS: dict[str, type[Solver]] = {
    method._name: method for method in (getattr(solvers, name) for name in solvers.__all__)
}


def resolve_solver(solver: object) -> Solver:
    if isinstance(solver, Solver):
        solver._check_options()
        return solver
    if isinstance(solver, str) and solver in SOLVERS:
        return SOLVERS[solver]()
    raise ValueError(
        f"solver must be one of {', '.join(map(repr, SOLVERS))}, or an object from "
        f"sagakit.solvers; got {solver!r}."
    )
