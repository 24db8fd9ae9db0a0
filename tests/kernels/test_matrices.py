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
@pytest.mark.parametrize(
    "shape", [(9, 2, 0.9), (901, 37, 0.9), (3000, 127, 0.9), (70, 700, 0.9), (2000, 60, 0.1)]
)
@pytest.mark.parametrize("form", ALL_FORMS)
def test_gram_matrices(form, shape):
    X, weights = table(*shape[:2], density=shape[2]), np.linspace(0.5, 1.5, shape[0])
    block, full = centred_block(X, LOSSES["squared"], form, weights)
    design, expected = block.design, full.T * weights @ full / len(X)
    assert_allclose(design.gram(), expected, **CLOSE)
    for first in (1, shape[1] // 2 + 1, shape[1]):
        assert_allclose(design.gram(first), expected[first:], **CLOSE)
    assert_allclose(
        design.sandwich(None, weights / len(X), 0, True), expected, rtol=1e-4, atol=1e-5
    )
    columns = np.arange(shape[1])[::-2]
    copied = design.take_columns(columns).dense_rows(np.arange(len(X)))
    assert_array_equal(copied[:, :-1], design.dense_rows(np.arange(len(X)))[:, columns])


@pytest.mark.parametrize("k", [1, 3, 9])
@pytest.mark.parametrize("form", ALL_FORMS)
def test_hessian_products(form, k):
    rng = np.random.default_rng(0)
    block, full = centred_block(table(901, 37), LOSSES["squared"], form)
    scales, l2, direction = rng.random(901), rng.random(38), rng.normal(size=(38, k))
    shares, out = rng.dirichlet(np.ones(k), 901), np.empty((38, k))
    z = full @ direction
    for given, curved in ((None, z), (shares, shares * (z - (shares * z).sum(1, keepdims=True)))):
        kernels.HessianProduct(block.design.matrix, k, scales, given, l2).apply(direction, out)
        assert_allclose(out, full.T * scales @ curved + l2[:, None] * direction, **CLOSE)


@pytest.mark.parametrize("k", [2, 3, 8, 45])
@pytest.mark.parametrize("shape", [(5, 497), (37, 1003), (300, 2001)])
@pytest.mark.parametrize("form", ALL_FORMS)
def test_products_of_many_columns_with_several_vectors(form, shape, k):
    X, scales = table(*shape), np.random.default_rng(0).normal(size=(shape[0], k))
    plain = block_of(make_problem(X, LOSSES["squared"], None, form, n_threads=2))
    assert_allclose(plain.design.rmatvec(scales), with_ones(X).T @ scales, **CLOSE)
    X[:, 7] = (X[:, 7] + 64).astype(np.float32)
    block, full = centred_block(X, LOSSES["squared"], form)
    assert_allclose(block.design.rmatvec(scales), full.T @ scales, **CLOSE)


@pytest.mark.parametrize("form", ALL_FORMS)
def test_the_rows_inner_products(form):
    block, full = centred_block(table(70, 900), LOSSES["squared"], form)
    scales = np.linspace(0, 2, 900)
    assert_allclose(block.design.row_gram(scales), full[:, :-1] * scales @ full[:, :-1].T, **CLOSE)
    rows = np.arange(69, 0, -5)
    some = full[rows, :-1]
    assert_allclose(block.design.take_rows(rows).row_gram(scales), some * scales @ some.T, **CLOSE)


@pytest.mark.parametrize("may_copy", [False, True])
@pytest.mark.parametrize("k", [2, 3, 4, 6, 7, 9, 11, 16, 20, 35, 77])
@pytest.mark.parametrize("d", [30, 64, 83])  # from 48 on, by AVX-512 if there is one
@pytest.mark.parametrize("form", ["dense64", "dense32", "columns32"])
def test_softmax_passes_in_both_precisions(form, d, k, may_copy):
    rng, loss, weights = np.random.default_rng(0), SoftmaxLoss(k), np.linspace(0.5, 1.5, 701)
    block, full = centred_block(table(701, d), loss, form, weights)
    coef, direction = rng.normal(size=(2, d + 1, k)) / np.sqrt(d)
    state = block.evaluate(coef)
    single = kernels.SinglePasses(block.design.matrix, k, True, may_copy)
    shares, z, out = rng.dirichlet(np.ones(k), 701), full @ direction, np.empty((d + 1, k))
    single.curved(weights, shares, direction, out)
    curved = shares * (z - (shares * z).sum(axis=1, keepdims=True))
    assert_allclose(out, full.T * weights @ curved, atol=1e-3)
    for size in (1, 1e-7):
        values, slopes = row_losses(loss, full @ (coef + size * direction), block.y)
        gradient = full.T * weights @ slopes
        assert_allclose(701 * block.evaluate(coef + size * direction).gradient, gradient, **CLOSE)
        views = block.response, state.predictors, state.derivatives
        total, change = single.shifted(*views, size * direction)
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


@pytest.mark.parametrize("form", [form for form in ALL_FORMS if "csr" in form])
@pytest.mark.parametrize("columns", [[], [7], range(1, 700, 2)], ids=["none", "one", "half"])
def test_two_threads_copy_long_and_empty_rows(columns, form):
    X, columns = table(401, 700, density=0.9), np.array(columns, dtype=np.int64)
    X[[0, 199, 200, 400]], X[:, 7] = 0, 0
    design = block_of(make_problem(X, LOSSES["squared"], form=form, n_threads=2)).design
    copied = design.take_columns(columns).dense_rows(np.arange(401))
    assert_array_equal(copied[:, :-1], design.dense_rows(np.arange(401))[:, columns])


@pytest.mark.parametrize("is_softmax", [False, True])
def test_the_gaps_of_rounded_minima(is_softmax):
    rng = np.random.default_rng(0)
    coefs, intercepts = rng.normal(size=(4, 6, 3)), rng.normal(size=(4, 3))
    values, gaps, squares = 1 + rng.random(4), 1e-12 * rng.random(4), rng.random(5)
    centre = 1e9 * rng.normal(size=5)
    coefs[2, 0, 0], gaps[3] = np.nan, 1
    errors = 1e-7 * np.sqrt(squares) + 2 * np.finfo(float).eps * abs(centre)
    spreads = (errors @ abs(coefs[:, :-1]) + 1e-7 * abs(intercepts)) ** 2
    losses = 0.5 * (spreads.max(axis=1) if is_softmax else spreads.sum(axis=1))
    expected = (np.sqrt(gaps) + np.sqrt(losses)) ** 2 / values
    arrays = coefs, intercepts, values, gaps, squares, centre
    found = kernels.rounded_gaps(*arrays, 1e-7, 0.5, 1e-6, is_softmax)
    assert_allclose(found, [*expected[:2], np.inf, np.inf], rtol=1e-12)
