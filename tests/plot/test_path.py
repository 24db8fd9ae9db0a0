import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sagakit import SAGALasso, SAGALogisticRegression, SAGARidge, regularization_path
from sagakit.plot import PathDisplay
from tests.problems import base_data

DATA = base_data(80)


@pytest.mark.parametrize(("name", "values"), [("alpha", [3, 2, 1]), ("C", [1, 2, 3])])
def test_features_are_named_in_the_order_that_they_enter(name, values):
    coefs = np.array([[0, 0.1, 0, 0, 0], [0, 0.2, 1, -2, 0], [9, 0, 1, -2, 0]])
    for order in (slice(None), slice(None, None, -1)):
        path = {"param_name": name, "param_values": values[order], "coefs": coefs[order]}
        labels = [line.get_label() for line in PathDisplay(path).plot().lines_]
        assert labels == ["x1", "x3", "x2", "x0"]


def test_under_l2_the_largest_coefficients_are_named_and_the_others_grey():
    frame = pd.DataFrame(DATA.X, columns=list("abcde")).assign(empty=0.0)
    path = regularization_path(SAGARidge(), frame, DATA.target, values=8)
    display = PathDisplay(path).plot(n_named=2)
    largest = np.argsort(-np.abs(path.coefs).max(axis=0))[:2]
    assert [line.get_label() for line in display.lines_] == list(frame.columns[largest])
    assert_array_equal(
        display.lines_[0].get_xydata().T, [path["param_values"], path.coefs[:, largest[0]]]
    )
    assert len(display.others_.get_segments()) == 3
    assert (display.ax_.get_xscale(), display.ax_.xaxis_inverted()) == ("log", True)


def test_choice_of_class():
    labels = np.array(["ant", "bee", "cat"])[DATA.three_labels]
    model = SAGALogisticRegression(l1_ratio=1)
    display = PathDisplay.from_estimator(model, DATA.X, labels, values=[0.01, 0.1, 1], target="cat")
    coefs = display.path["coefs"][:, 2]
    assert_array_equal(display.lines_[0].get_ydata(), coefs[:, np.abs(coefs).max(axis=0).argmax()])
    assert (display.ax_.get_xlabel(), display.ax_.xaxis_inverted()) == ("C", False)
    assert display.ax_.get_ylabel() == "Coefficient for class cat"
    assert display.plot().ax_.get_ylabel() == "Coefficient for class ant"
    with pytest.raises(ValueError, match="target must be one of"):
        display.plot(target="dog")


def test_choice_of_target_column():
    y = np.c_[DATA.target, np.zeros(80)]
    display = PathDisplay.from_estimator(SAGALasso(), DATA.X, y, values=[0.1, 0.01])
    assert len(display.lines_) == 5
    assert display.plot(target=1).lines_ == []


def test_path_that_ends_without_a_penalty():
    display = PathDisplay.from_estimator(SAGALasso(), DATA.X, DATA.target, values=[1, 0.1, 0])
    assert display.ax_.get_xscale() == "symlog"
    assert min(display.ax_.get_xlim()) <= 0


def test_bad_input():
    path = regularization_path(SAGALogisticRegression(), DATA.X, DATA.labels, values=2)
    with pytest.raises(ValueError, match="one set of coefficients"):
        PathDisplay(path).plot(target=0)
    with pytest.raises(ValueError, match="n_named"):
        PathDisplay(path).plot(n_named=-1)
