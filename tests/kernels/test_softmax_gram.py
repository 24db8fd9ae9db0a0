"""A softmax's probabilities and Hessian, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from sagakit._kernels import kernels
from tests.core import ALL_FORMS, LOSSES, block_of, make_problem, table, with_ones

# Columns, classes and density: by hand, by one product, by BLAS for each pair, by sparse entries.
SHAPES = [(0, 3, 1), (6, 3, 1), (25, 12, 1), (120, 3, 1), (40, 5, 0.1)]


@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("form", ALL_FORMS)
@pytest.mark.parametrize(("width", "k", "density"), SHAPES)
def test_the_hessian_is_a_sum_of_kronecker_products(width, k, density, form, n_threads):
    rng, X = np.random.default_rng(0), table(700, max(width, 1), density=density)
    problem = make_problem(X, LOSSES["squared"], form=form, n_threads=n_threads)
    design = (
        block_of(problem).design if width else block_of(problem).design.take_columns(np.arange(0))
    )
    for rows in (None, rng.permutation(700)[:301]):
        x = with_ones(X[:, :width])[slice(None) if rows is None else rows]
        p, scales = softmax(3 * rng.normal(size=(len(x), k)), axis=1), rng.random(len(x))
        of_classes = p[:, :, None] * (np.eye(k) - p[:, None, :])
        expected = np.einsum("i,ia,ib,icd->acbd", scales, x, x, of_classes, optimize=True)
        found = design.softmax_sandwich(rows, scales, p)
        assert_allclose(found, expected.reshape(found.shape), atol=1e-11)


@pytest.mark.parametrize("k", [3, 4, 9])
def test_probabilities_keep_their_digits(k):
    z = np.random.default_rng(0).normal(size=(50, k)) * np.logspace(-3, 2, 50)[:, None] + 1e3
    assert_allclose(kernels.softmax_shares(z, 0.0), softmax(z, axis=1), rtol=1e-12)
    barrier = 1 / (1 + z.max(axis=1, keepdims=True) - z) ** 2
    damped = 0.7 * softmax(z, axis=1) + 0.3 * barrier / barrier.sum(axis=1, keepdims=True)
    assert_allclose(kernels.softmax_shares(z, 0.3), damped, rtol=1e-12)
