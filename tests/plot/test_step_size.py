import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import loguniform
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sagakit import SAGARidge
from sagakit.plot import StepSizeDisplay
from sagakit.solvers import SVRG
from tests.problems import base_data

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X, _, Y, _, _ = base_data(90)
MODEL = SAGARidge(max_iter=10, random_state=0)
STEPS = [10.0, 0.01, 1e-4, 1.0, 0.03]


def search_over(grid, estimator=MODEL, **settings):
    return GridSearchCV(estimator, grid, cv=3, **settings).fit(X, Y)


def labels(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@pytest.mark.parametrize("data", [(), (X, Y)], ids=["inferred", "fitted again"])
def test_scores_are_sorted_and_diverged_steps_marked(data):
    search = search_over({"step_size": STEPS})
    display = StepSizeDisplay.from_search(search, *data)
    assert_array_equal(display.lines_[0].get_xdata(), [1e-4, 0.01, 0.03])
    assert_array_equal(
        display.lines_[0].get_ydata(), search.cv_results_["mean_test_score"][[2, 1, 4]]
    )
    assert_array_equal(display.diverged_[0].get_xdata(), [1, 10])
    assert labels(display) == ["diverged"]
    assert display.ax_.get_xlim()[1] > 10


@pytest.mark.parametrize("data", [(), (X, Y)], ids=["inferred", "fitted again"])
@pytest.mark.parametrize("steps", [[1e-5, 1e-3, 0.01], [0.01, 0.02, 0.03]])
def test_nothing_is_marked_where_nothing_diverged(steps, data):
    display = StepSizeDisplay.from_search(search_over({"step_size": steps}), *data)
    assert not display.curves[""]["diverged"].any()


def test_every_step_diverged():
    display = StepSizeDisplay.from_search(search_over({"step_size": [10, 100]}), X, Y)
    display.figure_.canvas.draw()
    assert_array_equal(display.diverged_[0].get_xdata(), [10, 100])
    assert display.ax_.get_xlim()[0] < 10 < 100 < display.ax_.get_xlim()[1]


def test_pipeline_with_other_parameters_and_the_automatic_step():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", MODEL)])
    grid = {
        "model__alpha": [2.0],
        "model__solver": ["saga", SVRG(cache=False)],
        "model__step_size": [0.01, 10.0, "auto"],
    }
    search = search_over(grid, pipeline)
    display = StepSizeDisplay.from_search(search, X, Y)
    names = ["solver=saga", "solver=SVRG(cache=False)"]
    assert labels(display) == [*names, '"auto" (preconditioned)', "diverged"]
    assert [list(crosses.get_xdata()) for crosses in display.diverged_] == [[10], [10]]
    assert_allclose(
        [display.auto_scores[name] for name in names], search.cv_results_["mean_test_score"][[2, 5]]
    )


def test_list_of_grids_of_which_one_leaves_the_step_alone():
    display = StepSizeDisplay.from_search(search_over([{"step_size": STEPS}, {"alpha": [1, 2]}]))
    assert [len(curve["step_size"]) for curve in display.curves.values()] == [5]


def test_several_metrics():
    scoring = ["r2", "neg_mean_absolute_error"]
    search = search_over({"step_size": [0.01, 0.02]}, scoring=scoring, refit=scoring[1])
    for metric, key in [(None, scoring[1]), ("r2", "r2")]:
        display = StepSizeDisplay.from_search(search, metric=metric)
        assert_array_equal(display.lines_[0].get_ydata(), search.cv_results_[f"mean_test_{key}"])
    assert display.ax_.get_ylabel() == "Cross-validated r2"


def test_random_candidates_are_points():
    ranges = {"step_size": loguniform(1e-3, 0.03), "alpha": loguniform(0.1, 10)}
    search = RandomizedSearchCV(MODEL, ranges, n_iter=6, cv=2, random_state=0).fit(X, Y)
    (line,) = StepSizeDisplay.from_search(search).lines_
    assert (len(line.get_xdata()), line.get_linestyle()) == (6, "None")


def test_halving_search_shows_its_first_round():
    search = HalvingGridSearchCV(MODEL, {"step_size": STEPS}, cv=2, random_state=0).fit(X, Y)
    assert_array_equal(StepSizeDisplay.from_search(search).curves[""]["step_size"], np.sort(STEPS))


def test_bad_input():
    fitted = search_over({"step_size": [0.01, 0.02]})
    for arguments, error, message in [
        ({"search": GridSearchCV(MODEL, {})}, NotFittedError, "not fitted"),
        ({"search": fitted.best_estimator_}, TypeError, "fitted search"),
        ({"search": search_over({"alpha": [1, 2]})}, ValueError, "exactly one step_size"),
        ({"metric": "r2"}, ValueError, r"one of \['score'\]"),
        ({"X": X}, ValueError, "both X and y"),
    ]:
        with pytest.raises(error, match=message):
            StepSizeDisplay.from_search(**{"search": fitted} | arguments)
