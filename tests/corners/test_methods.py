"""Each method for a corner, with every penalty and storage that it supports."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from sagakit._base.solving import Fitter
from sagakit._engine import Settings, Stage, make_plan
from sagakit._engine.corners.dual_ascent import DualAscent
from sagakit._engine.corners.interior import InteriorPointMethod
from sagakit._engine.corners.multipliers import Multipliers
from sagakit._engine.working_set import WorkingSet
from sagakit._kernels import kernels
from sagakit._matrix.storages import STORAGES
from sagakit._problem import LogisticLoss, Objective, SquaredLoss
from sagakit._problem.losses.hinge import HingeLoss
from sagakit._problem.losses.pinball import PinballLoss
from sagakit.solvers import SAGA
from tests import core
from tests.core import PENALTIES, make_penalty, make_table
from tests.corners.programs import nearly_optimal

pytestmark = pytest.mark.filterwarnings("error")

TOL = 1e-6
TABLES = {"tall": make_table(120, 4), "wide": make_table(24, 40)}
LOSSES = {"quantile": (PinballLoss(0.3), SquaredLoss()), "hinge": (HingeLoss(), LogisticLoss())}
ROUTES = {
    "interior": Stage(InteriorPointMethod),
    "sets": Stage(InteriorPointMethod, WorkingSet),
    "dual": Stage(DualAscent),
    "multipliers": Stage(Multipliers),
}


@cache
def problem(table, loss, penalty):
    X, (own, like) = TABLES[table], LOSSES[loss]
    y, weights = core.targets(like, X), np.linspace(0.3, 2, len(X))
    built = make_penalty(X.shape[1], **PENALTIES[penalty])
    terms = PENALTIES[penalty] | {"groups": getattr(built, "groups", None)}
    return X, y, weights, built, *nearly_optimal(*own.corners(y), X, weights, **terms)


def cells():
    """The storages take turns."""
    cases = product(ROUTES, TABLES, LOSSES, sorted(PENALTIES.keys() - {"joint_groups"}))
    for number, (route, table, loss, penalty) in enumerate(cases):
        is_idle = route == "sets" and (table == "tall" or penalty in ("none", "l2"))
        is_idle |= route == "dual" and penalty != "l2"
        if not (is_idle or (table, penalty) == ("wide", "none")):
            yield route, table, loss, penalty, STORAGES[number % len(STORAGES)]


@pytest.mark.parametrize(("route", "table", "loss", "penalty", "storage"), list(cells()))
def test_the_optimum_and_the_gap(route, table, loss, penalty, storage):
    X, y, weights, built, true, nearly = problem(table, loss, penalty)
    workspace = core.make_workspace(storage.store(X, 1), y, LOSSES[loss][0], weights)
    assert ROUTES[route].method.supports(Objective(workspace.problem(0), built))

    def planner(structure, *rest):
        return [ROUTES[route]] if structure.loss.has_corner else make_plan(structure, *rest)

    for max_iter in (3, 3000):
        settings = Settings(SAGA(), planner, tol=TOL, max_iter=max_iter, may_choose=True)
        outcome = Fitter(workspace, settings).solve([built])
        (found,) = outcome.solutions
        assert found.value == pytest.approx(true(found.parameters), rel=1e-12)
        assert found.value * (1 - found.dual_gap) <= nearly * (1 + 1e-13)
    assert outcome.converged
    assert found.dual_gap <= TOL
    assert found.value == pytest.approx(nearly, rel=2e-3)


def test_an_interior_direction_solves_newtons_equations():
    rng, n, target = np.random.default_rng(0), 7, 0.2
    p, u, v, levels, shares = rng.uniform(0.1, 0.9, (5, n))
    state, shift = np.array([p, 1 - p, u, v]), rng.standard_normal((n, 1))
    first = kernels.interior_direction(state, levels, shares, shift, None, 0.0)[0]
    lines, of_dual, of_primal, sums = kernels.interior_direction(
        state, levels, shares, shift, first, target
    )
    (dp, dq, du, dv), own = lines, target * shares.mean() / shares
    np.testing.assert_allclose([du - dv, dp + dq], [shift[:, 0], 0 * p], atol=1e-14)
    np.testing.assert_allclose((u + du) * (1 - p) + u * dq + first[1] * first[2], own)
    np.testing.assert_allclose((v + dv) * p + v * dp + first[0] * first[3], own)
    taken = (-lines / state).max(axis=1)
    np.testing.assert_allclose([of_dual, of_primal], [taken[:2].max(), taken[2:].max()])
    p, q, u, v = state + lines
    assert sums[:4].sum() == pytest.approx(shares @ (u * q + v * p))
    assert sums[4:].sum() == pytest.approx(shares @ ((1 - levels) * u + levels * v))
    curvatures, derivatives = kernels.predictor_rows(state, levels, shares)
    derivatives += kernels.corrector_rows(state, curvatures, shares, first, target)
    np.testing.assert_allclose(derivatives[:, 0] + curvatures * shift[:, 0], shares * (p - levels))


def test_the_rounded_rows_match_numpy():
    rng, width, lengths = np.random.default_rng(0), 0.4, np.array([0, 0.3, 1, 2])
    residuals, shift = rng.standard_normal((2, 31))
    given = residuals, *rng.uniform(0.1, 0.9, (3, 31))
    levels, shares, sharpness = given[1:]

    def derivatives(at):
        return shares * (np.clip(at * sharpness / (2 * width) + 0.5, 0, 1) - levels)

    found, band = kernels.smoothed_rows(*given, width)
    np.testing.assert_allclose(found[:, 0], derivatives(residuals))
    assert band.tolist() == np.flatnonzero(abs(residuals * sharpness) < width).tolist()
    slopes = [shift @ derivatives(residuals + length * shift) for length in lengths]
    np.testing.assert_allclose(kernels.smoothed_slopes(*given, width, shift, lengths), slopes)
