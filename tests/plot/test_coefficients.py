import numpy as np
import pytest
from numpy.testing import assert_allclose

from sagakit.inference import summary
from sagakit.plot import CoefficientDisplay
from tests.inference.cases import FRAME, NAMES, TARGETS, model_of


@pytest.mark.parametrize("exponentiate", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_points_and_intervals(exponentiate, intercept):
    y = TARGETS["poisson"]
    table = summary(model_of("poisson").fit(FRAME, y), FRAME, y)
    display = CoefficientDisplay.from_summary(table, exponentiate=exponentiate, intercept=intercept)
    display.figure_.canvas.draw()
    shown, expected = slice(1 - intercept, None), table.to_frame(exponentiate)
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == NAMES[shown]
    assert_allclose(display.line_.get_xdata(), expected.estimate[shown])
    ends = np.array(display.bars_.get_segments())[:, :, 0]
    assert_allclose(ends, expected[["lower", "upper"]][shown])
    assert display.ax_.get_xscale() == ("log" if exponentiate else "linear")


def test_anything_but_a_table_is_refused():
    with pytest.raises(TypeError, match="the result of"):
        CoefficientDisplay.from_summary(model_of("poisson"))
