"""What every loss declares, and a loss that has no compiled form."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from sagakit import SAGARegressor, SAGARegressorCV
from sagakit._base.loss_table import LOSS_PARAMETERS, REGRESSION_LOSSES
from sagakit._problem import LogisticLoss, PoissonLoss, SoftmaxLoss
from sagakit._problem.block import Block
from sagakit._problem.losses.links import IDENTITY, LOG, LOGIT
from tests.core import LOSSES, NumpyPoisson, block_of, make_problem, row_losses, table

X = table(60, 4)
RNG = np.random.default_rng(0)
WEIGHTS, OFFSETS = RNG.uniform(0.1, 3, 60), RNG.normal(size=60)
DEVIANCES = [n for n, loss in LOSSES.items() if loss.name in REGRESSION_LOSSES and n != "huber"]


class NumpySoftmax(SoftmaxLoss):
    name, is_compiled = "softmax in NumPy", False

    def evaluate(self, z, y, weights):
        values, derivatives = row_losses(SoftmaxLoss(self.n_outputs), z, y)
        return weights @ values, np.asfortranarray(derivatives), np.full(len(y), 0.5)


class OneRiskSet(NumpyPoisson):
    """Cox's loss for events that are all tied. It is no sum over rows."""

    def evaluate(self, z, y, weights):
        log_shares = z[:, 0] - special.logsumexp(z[:, 0], b=weights)
        expected = (weights @ y) * np.exp(log_shares)
        return -(weights * y) @ log_shares, (expected - y)[:, None], expected


def twins(compiled, plain, weights, offsets=None, form="dense64"):
    block = block_of(make_problem(X, compiled, weights, form))
    return [Block(block.design, block.y, loss, offsets=offsets) for loss in (compiled, plain)]


def assert_same_passes(compiled, plain):
    rng, k = np.random.default_rng(1), plain.loss.n_outputs
    coef, shift = rng.normal(size=(5, k)), rng.normal(size=(60, k))
    expected, state = compiled.evaluate(coef), plain.evaluate(coef)
    for name in ("loss", "gradient", "predictors", "derivatives"):
        assert_allclose(getattr(state, name), getattr(expected, name), rtol=1e-11, atol=1e-14)
    lengths = np.array([0, 0.3, 1])
    slopes = plain.slopes_along(state, shift, lengths)
    assert_allclose(slopes, compiled.slopes_along(expected, shift, lengths), rtol=1e-11)
    return expected, state


@pytest.mark.parametrize("form", ["dense64", "csr32-32"])
@pytest.mark.parametrize("offsets", [None, OFFSETS], ids=["", "offsets"])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["", "weights"])
def test_a_numpy_loss_agrees_with_its_compiled_twin(weights, offsets, form):
    compiled, plain = twins(PoissonLoss(), NumpyPoisson(), weights, offsets, form)
    expected, state = assert_same_passes(compiled, plain)
    assert_allclose(state.curvature, expected.curvature, rtol=1e-12)
    assert_allclose(plain.slope_at_constant(0.4), compiled.slope_at_constant(0.4), rtol=1e-12)
    assert not plain.loss.has_dual_coordinate_step


def test_a_numpy_loss_with_several_outputs():
    assert_same_passes(*twins(SoftmaxLoss(3), NumpySoftmax(3), WEIGHTS))


def test_a_loss_that_is_no_sum_over_rows():
    block = twins(PoissonLoss(), OneRiskSet(), WEIGHTS, OFFSETS)[1]
    coef, move = np.random.default_rng(1).normal(size=(2, 5, 1))
    state = block.evaluate(coef)
    above, below = (block.evaluate(coef + step * move).loss for step in (1e-6, -1e-6))
    slope = pytest.approx((above - below) / 2e-6, rel=1e-6)
    assert np.vdot(state.gradient, move) == slope
    assert block.slopes_along(state, block.matvec(move), np.zeros(1))[0][0] == slope
    assert block.slope_at_constant(2.0)[0] == pytest.approx(0, abs=1e-12)


def test_a_loss_that_the_kernels_do_not_know_is_refused():
    class Probit(LogisticLoss):
        name = "probit"

    with pytest.raises(ValueError, match="no compiled loss named 'probit'"):
        make_problem(X, Probit())


@pytest.mark.parametrize("link", [IDENTITY, LOG, LOGIT], ids=["identity", "log", "logit"])
def test_a_link_and_its_inverse(link):
    z = np.linspace(-8, 8, 33)
    assert_allclose(link(link.inverse(z)), z, atol=1e-12)
    assert link.inverse(z.astype(np.float32)).dtype == np.float32
    assert not link.is_saturated(link.inverse(z)).any()
    assert np.isinf(link(np.array(link.limits))).all()
    assert link.is_saturated(np.array(link.limits)).all()


@pytest.mark.parametrize("name", DEVIANCES)
def test_the_deviance_of_scores_is_the_loss_of_fits(name):
    loss = LOSSES[name]
    y, z = block_of(make_problem(X, loss)).y, 3 * OFFSETS
    assert_allclose(loss.half_deviance(y, z), row_losses(loss, z[:, None], y)[0], rtol=1e-9)


@pytest.mark.parametrize("name", DEVIANCES)
@pytest.mark.parametrize("size", [1e-3, 0.5, 30])
def test_a_dual_move_costs_no_more_than_it_says(name, size):
    """The conjugate comes from a search over predictors, which would diverge outside its domain."""
    loss, z = LOSSES[name], 2 * OFFSETS[:, None]
    y, shift = block_of(make_problem(X, loss)).y, size * np.sin(np.arange(60))[:, None]
    values, slopes = row_losses(loss, z, y)
    move = loss.dual_move(shift, loss.hessian(z, y), slopes, y)
    dual, low, high = slopes + move, z - 40, z + 40
    for _ in range(60):
        middle = (low + high) / 2
        is_below = row_losses(loss, middle, y)[1] < dual
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    gaps = values + (dual * (low - z))[:, 0] - row_losses(loss, low, y)[0]
    assert np.all(gaps <= (move * shift)[:, 0] + 1e-10)
    assert np.all(gaps <= values + loss.conjugate_term(dual, z, y) + 1e-10)


@pytest.mark.parametrize("cls", [SAGARegressor, SAGARegressorCV])
def test_the_estimators_follow_the_table_of_losses(cls):
    signature = inspect.signature(cls).parameters
    for name, parameter in LOSS_PARAMETERS.items():
        assert signature[name].default == parameter.default
        assert f"\n{name} : float, default={parameter.default}\n" in cls.__doc__
    for name in REGRESSION_LOSSES:
        assert cls(loss=name)._loss().name == name
        assert f'- "{name}": ' in cls.__doc__
