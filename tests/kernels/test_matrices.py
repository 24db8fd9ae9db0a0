"""Inner products, passes with many outputs, and the quadratic model, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sagakit._kernels import kernels
from sagakit._problem import SoftmaxLoss
from tests.core import ALL_FORMS, LOSSES, block_of, make_problem, row_losses, table, with_ones

CLOSE = {"rtol": 1e-10, "atol": 1e-10}


def centred_block(X, loss, form, weights=None):
    problem = make_problem(X, loss, weights, form, n_threads=2).centred()
    centre = problem.stats.centre
    return block_of(problem), with_ones(X if centre is None else X - centre)


# Narrow enough for the loops by hand, wide enough for BLAS, and sparse enough for pairs.
@pytest.mark.parametrize("shape", [(9, 2, 0.9), (901, 37, 0.9), (800, 130, 0.9), (2000, 60, 0.1)])
@pytest.mark.parametrize("form", ALL_FORMS)
def test_gram_matrices(form, shape):
    X, weights = table(*shape[:2], density=shape[2]), np.linspace(0.5, 1.5, shape[0])
    block, full = centred_block(X, LOSSES["squared"], form, weights)
    design, expected = block.design, full.T * weights @ full / len(X)
    assert_allclose(design.mean_gram(), expected, **CLOSE)
    for first in (1, shape[1] // 2 + 1, shape[1]):
        assert_allclose(design.mean_gram(first), expected[first:], **CLOSE)
    assert_allclose(design.gram(None, weights / len(X), 0, True), expected, rtol=1e-4, atol=1e-5)
    columns = np.arange(shape[1])[::-2]
    copied = design.take_columns(columns).dense_rows(np.arange(len(X)))
    assert_array_equal(copied[:, :-1], design.dense_rows(np.arange(len(X)))[:, columns])


@pytest.mark.parametrize("form", ALL_FORMS)
def test_the_rows_inner_products(form):
    block, full = centred_block(table(70, 900), LOSSES["squared"], form)
    scales = np.linspace(0, 2, 900)
    assert_allclose(block.design.row_gram(scales), full[:, :-1] * scales @ full[:, :-1].T, **CLOSE)


@pytest.mark.parametrize("k", [3, 9, 21])
@pytest.mark.parametrize("form", ["dense64", "dense32", "columns32"])
def test_softmax_passes_in_both_precisions(form, k):
    rng, loss, weights = np.random.default_rng(0), SoftmaxLoss(k), np.linspace(0.5, 1.5, 701)
    block, full = centred_block(table(701, 30), loss, form, weights)
    coef, direction = rng.normal(size=(2, 31, k)) / 5
    state = block.evaluate(coef)
    for size in (1, 1e-7):
        values, slopes = row_losses(loss, full @ (coef + size * direction), block.y)
        gradient = full.T * weights @ slopes
        assert_allclose(701 * block.evaluate(coef + size * direction).gradient, gradient, **CLOSE)
        views = block.design.matrix, block.response, state.margins, state.derivatives
        total, change = kernels.shifted_pass(*views, size * direction, True)
        assert abs(total - weights @ values) <= 1e-3 * size
        assert abs(701 * state.gradient + change - gradient).max() <= 1e-3 * size


@pytest.mark.parametrize("reach", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("loss", ["squared", "huber", "logistic", "softmax6"])
def test_repeated_dual_steps_settle_a_row(loss, reach):
    X, loss = table(8, 5, density=1), LOSSES[loss]
    block, k = block_of(make_problem(X, loss, form="csr64-32")), loss.n_outputs
    start = np.random.default_rng(0).normal(size=(6, k))
    coef, duals, own = start.copy(), np.zeros((8, k)), np.full((8, k), -np.log(k))
    steps = np.full(6, reach)
    arrays = steps, block.row_norms(steps), coef, duals, own
    kernels.dual_steps(block.design.matrix, block.response, np.full(40, 3), *arrays)
    row = with_ones(X)[3:4]
    assert_allclose(coef, start - reach * row.T @ duals[3:4], atol=1e-9)
    assert_allclose(duals[3:4], row_losses(loss, row @ coef, block.y[3:4])[1], atol=1e-8)


def test_a_quadratic_model_owns_up_to_a_direction_that_rounding_could_hide():
    def hidden_gain(closeness):
        X = np.random.default_rng(0).normal(size=(50, 3))
        X[:, 1] = X[:, 0] + closeness * X[:, 1]
        gram, gradient, zeros = X.T @ X / 50, X.T @ X[:, 0] / 50, np.zeros(3)
        model = kernels.QuadraticModel(gram, gram.diagonal().copy(), zeros, zeros, None, 1e-15)
        coef = np.zeros(3)
        assert model.minimise(zeros, gradient, 1.0, 1.0, coef)
        return model.hidden_gain(coef, 1.0, 0.0)

    assert hidden_gain(0.1) < 1e-20
    assert hidden_gain(1e-9) == np.inf
