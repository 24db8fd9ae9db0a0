"""The plans for typical problems, how they are shown, and how another planner takes over."""

import threading

import numpy as np
import pytest
from scipy import sparse

from sagakit import (
    SAGALasso,
    SAGALassoCV,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARegressor,
    SAGARidge,
)
from sagakit._algorithms import Newton
from sagakit._algorithms.hessians import SampledHessian
from sagakit._engine import Plan, Stage, current_planner, make_plan, planned_by
from sagakit._engine.loop import OuterLoop
from sagakit._engine.working_set import WorkingSet
from sagakit._kernels import thread_count
from tests.estimators.tables import as_dask
from tests.plans import on_single_rows
from tests.problems import base_data

B = base_data()
HEADING = "Plan, with costs in rough milliseconds:"


class Planned(Exception):
    """Ends a fit before its work."""


def first_plan(model, X, y):
    def planner(*given):
        raise Planned(make_plan(*given))

    with planned_by(planner), pytest.raises(Planned) as caught:
        model.fit(X, y)
    return caught.value.args[0]


def names(plan):
    return ["+".join(kind.__name__ for kind in stage[:2] if kind) for stage in plan]


def table(n_rows, n_columns):
    return np.random.default_rng(0).standard_normal((n_rows, n_columns))


def text(n_rows, n_columns, n_words=20):
    rng, starts = np.random.default_rng(0), n_words * np.arange(n_rows + 1)
    words = (n_columns * rng.random(starts[-1]) ** 2).astype(int)
    return sparse.csr_array((np.full(len(words), 0.2), words, starts), (n_rows, n_columns))


# The model, the maker and shape of X, the number of distinct targets, and the plan's first stages.
TYPICAL = {
    "tall ridge": (SAGARidge(), table, (5000, 20), 50, ["ByColumns"]),
    "wide ridge": (SAGARidge(), table, (50, 3000), 50, ["ByRows"]),
    "wide logistic": (SAGALogisticRegression(), table, (50, 3000), 2, ["RowSpan"]),
    "small logistic": (SAGALogisticRegression(), table, (500, 10), 2, ["ExactPath", "OuterLoop"]),
    "wide lasso": (
        SAGALasso(),
        table,
        (50, 3000),
        50,
        ["ExactPath+WorkingSet", "OuterLoop+WorkingSet"],
    ),
    "text logistic": (
        SAGALogisticRegression(),
        text,
        (5000, 60_000),
        2,
        ["OuterLoop", "SDCA", "SingleRowSteps", "Newton+ConjugateGradientHessian"],
    ),
    "short texts under l1": (
        SAGALogisticRegression(l1_ratio=1),
        text,
        (5000, 60_000),
        2,
        ["ExactPath+WorkingSet", "OuterLoop", "Newton+CoordinateHessian"],
    ),
    "wide group lasso": (
        SAGALasso(feature_groups=np.arange(3000) // 5),
        table,
        (50, 3000),
        50,
        ["SweptPath+WorkingSet", "ExactPath+WorkingSet"],
    ),
    "long texts under l1": (
        SAGALogisticRegression(l1_ratio=1),
        text,
        (5000, 60_000, 200),
        2,
        [
            "ExactPath+WorkingSet",
            "OuterLoop+WorkingSet",
            "SingleRowSteps",
            "Newton+CoordinateHessian",
        ],
    ),
    "softmax": (SAGALogisticRegression(), table, (5000, 100), 20, ["OuterLoop", "LBFGS"]),
    "Huber": (
        SAGARegressor(loss="huber"),
        table,
        (5000, 20),
        50,
        ["Smoothing", "OuterLoop", "MiniBatchSteps+SampledHessian", "Newton+SampledHessian"],
    ),
    "SAG on a table": (
        SAGARidge(solver="sag"),
        table,
        (5000, 20),
        50,
        ["OuterLoop", "MiniBatchSteps+SampledHessian"],
    ),
    "SAG on text": (
        SAGARidge(solver="sag"),
        text,
        (5000, 60_000),
        50,
        ["FixedStepLoop+CurvatureStep"],
    ),
    "Dask": (
        SAGALogisticRegression(),
        lambda *shape: as_dask(table(*shape)),
        (200, 20),
        2,
        ["OuterLoop", "Newton+SampledHessian"],
    ),
}


@pytest.mark.parametrize(
    ("model", "make", "shape", "count", "expected"), TYPICAL.values(), ids=TYPICAL
)
def test_a_typical_problem_gets_its_stages(model, make, shape, count, expected):
    plan = first_plan(model, make(*shape), np.arange(shape[0]) % count)
    assert names(plan)[: len(expected)] == expected


@pytest.mark.parametrize(
    ("options", "rule"), [({"step_size": 0.01}, "ConstantStep"), ({"solver": "sgd"}, "HalvedStep")]
)
def test_a_published_method_has_no_fallback(options, rule):
    assert names(first_plan(SAGARidge(**options), B.X, B.target)) == [f"FixedStepLoop+{rule}"]


def test_a_plan_prints_its_stages_and_can_be_read_again():
    stages = [
        Stage(OuterLoop, WorkingSet, 3e6),
        Stage(Newton, SampledHessian, delay=5e5, slowness=1),
    ]
    plan = Plan(iter(stages))
    assert str(plan).splitlines() == [
        HEADING,
        "  the safeguarded loop, with working sets, cost 3",
        "    Newton's method, with a sampled Hessian, after a cost of 0.5, if progress is slow",
    ]
    assert list(plan) == list(plan) == stages


def test_a_plan_works_out_no_stage_before_it_is_asked_for():
    stages = iter([Stage(OuterLoop), Stage(Newton, SampledHessian)])
    assert next(iter(Plan(stages))) == Stage(OuterLoop)
    assert list(stages) == [Stage(Newton, SampledHessian)]


@pytest.mark.parametrize(
    ("kind", "options", "y"),
    [
        (SAGALogisticRegression, {"l1_ratio": 1, "solver": "saga"}, B.labels),
        (SAGARegressor, {"loss": "huber"}, np.c_[B.target, B.counts]),
        (SAGALassoCV, {"alphas": 3, "cv": 3, "n_jobs": 2}, B.target),
    ],
    ids=["one fit", "two targets", "folds"],
)
def test_verbose_shows_the_plan_once_on_stderr(kind, options, y, capsys):
    kind(**options, verbose=0).fit(B.X, y)
    assert capsys.readouterr() == ("", "")
    kind(**options, verbose=1).fit(B.X, y)
    out, err = capsys.readouterr()
    assert (out, err.count(HEADING)) == ("", 1)


def test_verbose_shows_the_plan_that_is_followed(capsys):
    with planned_by(on_single_rows):
        model = SAGARidge(verbose=1, random_state=0).fit(B.X, B.target)
    assert model.solver_ == "svrg"
    assert "loop\n    stochastic steps on single rows\n" in capsys.readouterr().err


@pytest.mark.skipif(thread_count(2) < 2, reason="needs two threads")
def test_a_planner_reaches_the_folds_threads_and_is_undone():
    threads, data = set(), base_data(3000, 30)

    def planner(*given):
        threads.add(threading.current_thread())
        return on_single_rows(*given)

    model = SAGALogisticRegressionCV(Cs=2, cv=4, n_jobs=2, random_state=0)
    with planned_by(planner):
        assert model.fit(data.X, data.labels).solver_ == "svrg"
    assert threads - {threading.current_thread()}
    threads.clear()
    assert model.fit(data.X, data.labels).solver_ == "newton"
    assert not threads


def test_planners_nest_and_an_error_undoes_them():
    with planned_by(on_single_rows):
        first_plan(SAGARidge(), B.X, B.target)
        assert current_planner() is on_single_rows
    assert current_planner() is make_plan
