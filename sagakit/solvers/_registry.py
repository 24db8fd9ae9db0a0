"""From an estimator's ``solver`` parameter to a checked method."""

from .. import solvers
from ._base import Solver

SOLVERS: dict[str, type[Solver]] = {
    method._name: method for method in (getattr(solvers, name) for name in solvers.__all__)
}


def leaves_the_choice(solver: object) -> bool:
    return isinstance(solver, str) and solver == "auto"


def resolve_solver(solver: object) -> Solver:
    """With no method named, it is SAGA that takes a numeric step."""
    if leaves_the_choice(solver):
        return solvers.SAGA()
    if isinstance(solver, Solver):
        solver._check_options()
        return solver
    if isinstance(solver, str) and solver in SOLVERS:
        return SOLVERS[solver]()
    raise ValueError(
        f"solver must be one of 'auto', {', '.join(map(repr, SOLVERS))}, or an object from "
        f"sagakit.solvers; got {solver!r}."
    )
