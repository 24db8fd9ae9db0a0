"""The compiled sweeps over groups, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sagakit._kernels import kernels

STARTS = np.array([0, 1, 4, 9, 11])
BLOCKS = np.split(np.arange(11), STARTS[1:-1])
WEIGHTS = np.array([0, 0.5, 2, 1e3])


def shrink(values, weight):
    return values * max(0, 1 - weight / np.linalg.norm(values))


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_a_sweep_on_a_matrix(n_outputs):
    rng = np.random.default_rng(0)
    X, order, units = rng.normal(size=(20, 12)), rng.permutation(12)[:11], rng.uniform(1, 2, 12)
    hessian, l2 = X.T @ X, rng.uniform(size=12)
    coef, gradient = rng.normal(size=(2, n_outputs, 12))
    expected, slope = coef.copy(), gradient.copy()
    for block, weight in zip(BLOCKS, WEIGHTS, strict=True):
        at, before = order[block], expected.copy()
        own = hessian[np.ix_(at, at)] / np.outer(units[at], units[at])
        bound = min(np.linalg.norm(own, 1), np.linalg.norm(own)) + (l2 / units**2)[at].max()
        ahead = (expected * units - slope / units / bound)[:, at]
        expected[:, at] = shrink(ahead, weight / bound) / units[at]
        slope += (expected - before) @ (hessian + np.diag(l2))
    blocks = kernels.GroupBlocks(hessian, units, order, STARTS, n_outputs)
    blocks.sweep(coef, gradient, l2, WEIGHTS, 1, 0.0)
    assert_allclose(coef, expected, atol=1e-12)
    assert_allclose(gradient, slope, atol=1e-12)

    numbers, radial = np.repeat(range(4), np.diff(STARTS)), rng.normal(size=11)
    part = hessian[np.ix_(order, order)] - np.outer(radial, radial) * (numbers == numbers[:, None])
    assert_allclose(np.tril(blocks.submatrix(order, numbers, radial)), np.tril(part), atol=1e-12)
