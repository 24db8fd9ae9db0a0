"""Every algorithm, loss, penalty and storage together, against an independent solver.

The parts are found as subclasses and paired by their ``supports``, so a new one joins by itself.
"""

import importlib
import inspect
import pkgutil
from functools import cache
from itertools import product
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pytest

from sagakit import _algorithms, _engine, _problem
from sagakit._algorithms import Algorithm, Newton, SingleRowSteps
from sagakit._algorithms.hessians import Hessian, SampledHessian
from sagakit._algorithms.least_squares.base import LeastSquares
from sagakit._base.solving import Fitter
from sagakit._blocks import OneBlock
from sagakit._engine import Plan, Settings, Stage, make_plan
from sagakit._engine.corners.base import CornerMethod
from sagakit._engine.fixed_step import FixedStepLoop
from sagakit._engine.loop import OuterLoop
from sagakit._engine.path import ExactPath
from sagakit._engine.plan import Method
from sagakit._engine.reductions.smoothing import Smoothing
from sagakit._engine.step_sizes import CurvatureStep, StepSizeRule
from sagakit._engine.working_set import WorkingSet
from sagakit._matrix.storages import STORAGES
from sagakit._problem import Loss, Objective, Penalty
from sagakit._problem.losses import JointSquaredLoss
from sagakit._problem.losses.joint_logistic import JointLogisticLoss
from sagakit._problem.losses.rounded_corner import RoundedCornerLoss
from sagakit._problem.structure import Structure
from sagakit.solvers import SAG, SAGA
from tests import core, plans
from tests.core import PENALTIES, make_penalty, make_table

pytestmark = pytest.mark.filterwarnings("error")

TOL = 1e-6
STEP_SIZE = 0.02  # the step that theory calls safe would take hundreds of epochs
EARLY_STOPS = {"max_iter": 2}, {"tol": 3e-2}  # each cell tries one
ROUNDING = 1e-13  # of a relative excess
REFERENCE_ERROR = 1e-9  # were the reference further above a fit, it could hide a false gap
N_TARGETS = 3  # for the methods that solve several least squares at once

for package in (_algorithms, _engine, _problem):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)


def concrete(base):
    """The package's own subclasses, in an order that every process agrees on."""
    found = {kind for child in base.__subclasses__() for kind in (child, *concrete(child))}
    own = (kind for kind in found if kind.__module__.startswith("sagakit."))
    return sorted((kind for kind in own if not inspect.isabstract(kind)), key=str)


LOSSES = {name: loss for name, loss in core.LOSSES.items() if name != "softmax6"}
LOSSES |= {"joint_squared": JointSquaredLoss(2), "uncompiled": core.NumpyPoisson()}
TABLES = {"tall": make_table(300, 4), "wide": make_table(30, 60)}


class Case(NamedTuple):
    """A problem, by the names of its parts."""

    table: str
    loss: str
    penalty: str
    n_targets: int = 0
    unit: float = 1.0  # of the targets

    def parts(self):
        X, loss = TABLES[self.table], LOSSES[self.loss]
        columns = [self.unit * core.targets(loss, X, seed) for seed in range(self.n_targets or 1)]
        penalty = make_penalty(X.shape[1], **PENALTIES[self.penalty])
        return X, loss, columns, np.linspace(0.3, 2, len(X)), penalty


@cache
def references(case):
    X, loss, columns, weights, penalty = case.parts()
    terms = PENALTIES[case.penalty] | {"groups": getattr(penalty, "groups", None)}
    return [core.reference(X, loss, y, weights, **terms) for y in columns]


@cache
def workspace_and_penalty(case, storage):
    X, loss, columns, weights, penalty = case.parts()
    y = np.column_stack(columns) if case.n_targets else columns[0]
    return core.make_workspace(storage.store(X, 1), y, loss, weights), penalty


@cache
def structure_of(case, storage):
    workspace, penalty = workspace_and_penalty(case, storage)
    if not case.n_targets:
        return Objective(workspace.problem(0), penalty)
    design, table, _ = workspace.least_squares_data()
    return Structure(OneBlock(design), table.given, workspace.task.loss, penalty, case.n_targets)


def routes():
    """Each is the stages of a plan. With none, it is the usual plan."""
    yield ()
    for algorithm in concrete(Algorithm):
        for hessian in algorithm.hessians or [None]:
            yield Stage(OuterLoop), Stage(algorithm, hessian)
    for method in concrete(LeastSquares) + concrete(Method):
        if hasattr(method, "supports"):
            yield (Stage(method),)
    for rule in concrete(StepSizeRule):
        yield (Stage(FixedStepLoop, rule),)
    yield (Stage(ExactPath, WorkingSet),)
    yield Stage(OuterLoop, WorkingSet), Stage(SingleRowSteps)
    yield Stage(OuterLoop, WorkingSet), Stage(Newton, SampledHessian)
    yield Stage(Smoothing, cost=0), Stage(Newton, SampledHessian)


def parts_of(route):
    return [kind for stage in route for kind in stage[:2] if kind is not None]


def is_supported(route, case, storage):
    structure, parts = structure_of(case, storage), parts_of(route)
    if case.table == "wide" and case.penalty == "none":
        return False  # every row would be fitted exactly
    is_joint = PENALTIES[case.penalty].get("is_joint")
    if is_joint and structure.loss.n_outputs == 1:
        return False  # the same as plain groups
    if isinstance(structure.loss, JointSquaredLoss) and not is_joint:
        return False  # with nothing to tie them, the targets are problems of their own
    if WorkingSet in parts and (case.table == "tall" or structure.penalty.is_smooth):
        return False  # no column would be left out
    if FixedStepLoop in parts and not structure.loss.is_compiled:
        return False
    return all(plans.can_run(stage, structure) for stage in route)


def cells():
    """Each on the first table that its route supports."""
    for route in routes():
        parts = parts_of(route)
        losses, options = LOSSES, {}
        if any(issubclass(kind, LeastSquares) for kind in parts):
            losses, options = ["squared"], {"n_targets": N_TARGETS}
        elif Smoothing in parts:  # it acts only if the residuals lie far past the width
            losses = [name for name, loss in LOSSES.items() if loss.smoothing_width]
            options = {"unit": 100.0}
        name = "+".join(kind.__name__ for kind in parts if kind is not OuterLoop) or "usual"
        for loss, penalty, storage in product(losses, PENALTIES, STORAGES):
            cases = (Case(table, loss, penalty, **options) for table in TABLES)
            if case := next((case for case in cases if is_supported(route, case, storage)), None):
                label = f"{name}-{loss}-{penalty}-{storage.storage}"
                yield pytest.param(route, case, storage, id=label)


CELLS = list(cells())


def planner_for(route, outer, must_finish):
    """A problem that a direct method makes of the ``outer`` one is left to the usual loop."""
    if not route:
        return make_plan
    if issubclass(route[-1].method, Algorithm):
        return plans.only(*route)

    def stages(structure, *rest):
        if structure.loss is outer.loss and structure.size == outer.size:
            yield from plans.only(*route)(structure)
            assert not must_finish, "The forced method left the solve unfinished."
        # Targets are solved for jointly only where no matrix would fit.
        is_joint = structure.loss.n_outputs > outer.loss.n_outputs
        yield from (plans.on_single_rows if is_joint else plans.iterative)(structure, *rest)

    return lambda *given: Plan(stages(*given))


def solve(route, case, storage, **stop):
    (workspace, penalty), parts = workspace_and_penalty(case, storage), parts_of(route)
    planner = planner_for(route, structure_of(case, storage), must_finish=not stop)
    solver, options = SAG() if CurvatureStep in parts else SAGA(), {"tol": TOL, **stop}
    if any(getattr(kind, "is_constant", False) for kind in parts):
        options["step_size"] = STEP_SIZE
    settings = Settings(solver, planner, may_choose=FixedStepLoop not in parts, **options)
    return Fitter(workspace, settings).solve([penalty] * (case.n_targets or 1))


def assert_gaps_hold(outcome, case):
    for found, reference in zip(outcome.solutions, references(case), strict=True):
        lowest, value = reference.optimum.value, reference(found.parameters)
        assert found.value == pytest.approx(value, rel=1e-9)
        assert -REFERENCE_ERROR <= 1 - lowest / value <= found.dual_gap + ROUNDING
        history = found.history
        assert np.all(1 - lowest / history["objective"] <= history["dual_gap"] + ROUNDING)


@pytest.mark.parametrize(("route", "case", "storage"), CELLS)
def test_the_optimum_and_the_gap(route, case, storage, built, request):
    outcome = solve(route, case, storage)
    assert built >= set(parts_of(route))
    assert outcome.converged
    assert outcome.n_epochs > 0
    assert outcome.dual_gap <= TOL
    assert_gaps_hold(outcome, case)
    stop = EARLY_STOPS[crc32(request.node.name.encode()) % len(EARLY_STOPS)]
    assert_gaps_hold(solve(route, case, storage, **stop), case)


@pytest.fixture
def built(route, monkeypatch):
    """Collects those of the route's classes that get an instance."""
    seen = set()

    def watched(initialise):
        return lambda self, *args, **more: seen.add(type(self)) or initialise(self, *args, **more)

    for kind in parts_of(route):
        monkeypatch.setattr(kind, "__init__", watched(kind.__init__))
    return seen


# The tests of several labels, of corners and of survival cover the losses that have no route here.
ROUTED_LOSSES = [
    kind
    for kind in concrete(Loss)
    if kind.is_row_separable
    and not (kind.has_corner or kind in (JointLogisticLoss, RoundedCornerLoss))
]


@pytest.mark.parametrize("kind", ROUTED_LOSSES, ids=lambda kind: kind.__name__)
def test_every_loss_is_in_the_grid(kind):
    is_only_a_base = not hasattr(kind, "name") and concrete(kind)
    assert is_only_a_base or kind in map(type, LOSSES.values()), (
        f"In tests/core.py, add an instance of {kind.__name__} to LOSSES, its formula in NumPy to "
        "row_losses, and targets that suit it to targets."
    )


@pytest.mark.parametrize("kind", concrete(Penalty), ids=lambda kind: kind.__name__)
def test_every_penalty_is_in_the_grid(kind):
    assert kind in {type(make_penalty(2, **terms)) for terms in PENALTIES.values()}, (
        f"Add {kind.__name__} to PENALTIES and make_penalty in tests/core.py, and its formula to "
        "tests/reference.py."
    )


@pytest.mark.parametrize("base", [Algorithm, Hessian, Method, LeastSquares, StepSizeRule])
def test_every_part_has_a_cell(base):
    missing = set(concrete(base)) - {kind for cell in CELLS for kind in parts_of(cell.values[0])}
    missing -= set(concrete(CornerMethod))  # tests/corners has their cells
    assert not missing, "Give each a route in routes(), or a problem that it supports in TABLES."
