import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sagakit import SAGALasso, SAGALassoCV, SAGALogisticRegressionCV, SAGARegressorCV
from sagakit.plot import ValidationDisplay
from tests.problems import base_data

DATA = base_data(120)


@pytest.mark.parametrize(
    ("model", "y", "label"),
    [
        (SAGALassoCV(alphas=12), DATA.target, "mean squared error"),
        (SAGARegressorCV(alphas=12, l1_ratio=[0.1, 1], loss="poisson"), DATA.counts, "deviance"),
        (SAGARegressorCV(alphas=[0, 0.1, 1], scoring="r2"), DATA.target, "r2"),
        (SAGALogisticRegressionCV(Cs=[1, 0.001, 0.1], l1_ratios=[0, 1]), DATA.labels, "accuracy"),
        (
            SAGALogisticRegressionCV(scoring="neg_log_loss", use_legacy_attributes=True),
            DATA.three_labels,
            "log loss",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_both_choices_are_marked(model, y, label):
    best, sparing = (clone(model).set_params(select=s).fit(DATA.X, y) for s in ("best", "1se"))
    display = ValidationDisplay.from_estimator(make_pipeline(best))
    assert_allclose(best.alpha_, display.best_line_.get_xdata()[0])
    assert_allclose(sparing.alpha_, display.one_se_line_.get_xdata()[0])
    assert display.ax_.get_ylabel().endswith(label)


def test_means_and_error_bars():
    display = ValidationDisplay([1, 0.1], [[1.0, 3.0], [4.0, 8.0]], is_loss=True).plot()
    line, _, (bars,) = display.errorbar_
    assert_allclose(line.get_xydata(), [[0.1, 6], [1, 2]])
    assert_allclose(np.array(bars.get_segments())[:, :, 1], [[4, 8], [1, 3]])
    assert display.best_line_.get_xdata()[0] == 1


def test_bad_input():
    with pytest.raises(NotFittedError):
        ValidationDisplay.from_estimator(SAGALassoCV())
    with pytest.raises(TypeError, match="SAGALassoCV"):
        ValidationDisplay.from_estimator(SAGALasso().fit(DATA.X, DATA.target))
    with pytest.raises(ValueError, match="a row for each"):
        ValidationDisplay([1, 2], np.ones((3, 2))).plot()


@pytest.mark.parametrize(("scores", "end"), [([3, 2, 1], 0.1), ([1, 2, 3], 10), ([1, 3, 2], None)])
def test_a_choice_at_an_end_is_marked(scores, end):
    marker = ValidationDisplay([0.1, 1, 10], np.c_[scores, scores]).plot().end_marker_
    assert (marker and marker.get_xdata()[0]) == end
