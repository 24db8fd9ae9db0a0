"""Sparse products and logistic losses with many outputs, and eliminated sums, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special

from sagakit._kernels import kernels
from sagakit._matrix.csr_matrix import CsrMatrix
from sagakit._problem.block import Block
from sagakit._problem.losses.joint_logistic import JointLogisticLoss

RNG = np.random.default_rng(0)
X = RNG.standard_normal((70, 9)) * (RNG.random((70, 9)) < 0.4)
X[:, 5:] *= np.eye(4)[np.arange(70) % 4]  # these share no row
A, WEIGHTS = np.c_[X, np.ones(70)], RNG.uniform(0.5, 2, 70)
DESIGN = CsrMatrix(CsrMatrix.store(sparse.csr_array(X), 1), WEIGHTS, True, 1)


@pytest.mark.parametrize("k", [2, 5, 16, 19, 32, 55])
def test_products_and_the_loss_of_several_labels(k):
    coef, y = 3 * RNG.standard_normal((10, k)), 1.0 * (RNG.random((70, k)) < 0.3)
    assert_allclose(DESIGN.matvec(coef), z := A @ coef, atol=1e-12)
    assert_allclose(DESIGN.rmatvec(y), A.T @ y, atol=1e-12)
    state, shares = Block(DESIGN, y, JointLogisticLoss(k)).evaluate(coef), WEIGHTS / WEIGHTS.sum()
    assert_allclose(state.derivatives, special.expit(z) - y, atol=1e-14)
    assert_allclose(state.gradient, A.T * shares @ state.derivatives, atol=1e-12)
    assert state.loss == pytest.approx(shares @ (np.logaddexp(0, z) - y * z).sum(axis=1), 1e-12)


def test_the_sums_for_eliminating_columns():
    places, gram = np.array([0, -1, 2, 1, -1, -2, -3, -5, -4]), A.T * WEIGHTS @ A
    diagonal, matrix, products = kernels.eliminated_sums(DESIGN.matrix, WEIGHTS, places, 4, 3)
    assert_allclose(diagonal, gram.diagonal()[:-1])
    assert_allclose(matrix, gram[np.ix_(factored := [0, 3, 2, 9], factored)])
    assert_allclose(products, gram[np.ix_([5, 6, 8, 7], factored)])
