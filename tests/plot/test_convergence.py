import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sagakit import SAGALasso, SAGARidge, minimize
from sagakit.plot import ConvergenceDisplay
from tests.finite_sum.sums import ZERO, A, B, least_squares
from tests.problems import fit_quietly


def lasso(**settings):
    model = SAGALasso(0.1, step_size=0.02, max_iter=8, random_state=0)
    return fit_quietly(model.set_params(**settings), A, B)


def labels(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@pytest.mark.parametrize("x", ["epoch", "n_gradients", "seconds"])
@pytest.mark.parametrize(("y", "column"), [("auto", "dual_gap"), ("objective", "objective")])
def test_lines_are_the_histories(x, y, column):
    fits = {"first": lasso(), "second": lasso(solver="svrg")}
    display = ConvergenceDisplay.from_estimator(fits, x=x, y=y)
    assert labels(display) == ["first", "second"]
    assert display.ax_.get_yscale() == "log"
    for line, fit in zip(display.lines_, fits.values(), strict=True):
        assert_array_equal(line.get_xydata().T, [fit.history_[x], fit.history_[column]])


def test_curves_are_named_by_what_differs():
    def names(*fits):
        return labels(ConvergenceDisplay.from_estimator(fits))

    steps = names(lasso(), lasso(step_size=0.01))
    assert steps == ["step_size=0.02 (as published)", "step_size=0.01 (as published)"]
    assert names(lasso(step_size="auto"), SAGARidge().fit(A, B)) == ["SAGALasso", "SAGARidge"]
    assert names(*2 * [lasso(step_size="auto")]) == ["solver=auto (1)", "solver=auto (2)"]
    forms = names(lasso(solver="saga"), lasso(solver="saga", step_size="auto"))
    assert forms == ["step_size=0.02 (as published)", "step_size=auto (preconditioned)"]


def test_model_inside_a_search_over_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), SAGARidge())
    search = GridSearchCV(pipeline, {"sagaridge__alpha": [1, 2]}, cv=2).fit(A, B)
    (line,) = ConvergenceDisplay.from_estimator(search).lines_
    assert_array_equal(line.get_ydata(), search.best_estimator_[-1].history_["dual_gap"])


def test_a_curve_for_each_target():
    display = ConvergenceDisplay.from_estimator({"ridge": SAGARidge().fit(A, np.c_[B, B**2])})
    assert labels(display) == ["ridge, target 0", "ridge, target 1"]
    assert [line.get_xdata()[0] for line in display.lines_] == [0, 0]


def test_history_of_minimize_on_given_axes(pyplot):
    history = minimize(least_squares(), ZERO, max_iter=5, random_state=0).history
    figure, ax = pyplot.subplots()
    display = ConvergenceDisplay({"mine": history}).plot(ax, optimum=0.1, line_kw={"ls": ":"})
    assert (display.figure_, display.ax_) == (figure, ax)
    assert_array_equal(display.lines_[0].get_ydata(), history["objective"] - 0.1)
    assert display.lines_[0].get_linestyle() == ":"


def test_negative_objective_gets_a_linear_scale():
    display = ConvergenceDisplay({"a": {"epoch": [0, 1], "objective": [1.0, -1.0]}}).plot()
    assert display.ax_.get_yscale() == "linear"


@pytest.mark.filterwarnings("error")
def test_diverged_fit_does_not_flatten_the_others():
    fits = [lasso(), lasso(step_size=10.0), lasso(step_size=1e30)]
    display = ConvergenceDisplay.from_estimator(fits, y="objective")
    display.figure_.canvas.draw()
    assert display.ax_.get_ylim()[1] < 1e4


def test_bad_input(pyplot):
    fit = lasso()
    for arguments, error, message in [
        ({"estimator": SAGALasso()}, NotFittedError, "not fitted"),
        ({"estimator": Ridge().fit(A, B)}, TypeError, "no history_"),
        ({"estimator": minimize(least_squares(), ZERO, max_iter=1)}, TypeError, "result.history"),
        ({"estimator": []}, ValueError, "at least one"),
        ({"x": "time"}, ValueError, "x must be one of"),
        ({"y": "loss"}, ValueError, "y must be one of"),
        ({"y": "optimality"}, ValueError, "has no 'optimality'"),
        ({"y": "dual_gap", "optimum": 1.0}, ValueError, "optimum goes with"),
    ]:
        with pytest.raises(error, match=message):
            ConvergenceDisplay.from_estimator(**{"estimator": fit} | arguments)
    assert pyplot.get_fignums() == []


def test_matplotlib_is_needed_only_to_draw():
    script = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from sagakit.plot import ConvergenceDisplay\n"
        "ConvergenceDisplay({'a': {'epoch': [0], 'objective': [1]}}).plot()"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    last_line = run.stderr.splitlines()[-1]
    assert last_line.startswith("ImportError: ConvergenceDisplay needs matplotlib")
    assert "sagakit[plot]" in last_line
