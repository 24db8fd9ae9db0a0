"""Small finite sums with known minimisers."""

import numpy as np

from sagakit import FiniteSum

EXACT_METHODS = ["saga", "sag", "svrg", "loopless_svrg", "sarah", "gd"]
STALLING_METHODS = ["sgd", "incremental", "dual_averaging"]
METHODS = EXACT_METHODS + STALLING_METHODS
NON_NEGATIVE = {"prox": lambda x, step: np.maximum(x, 0), "penalty": lambda x: 0.0}

_rng = np.random.default_rng(0)
A = _rng.standard_normal((20, 3))
TRUTH = np.array([1.0, -2.0, 0.1])
B = A @ TRUTH + _rng.standard_normal(20)
SOLUTION = np.linalg.lstsq(A, B, rcond=None)[0]
ZERO = np.zeros(3)


def least_squares(rows=A, targets=B, **options):
    return FiniteSum(
        lambda x, i: (rows[i] @ x - targets[i]) ** 2 / 2,
        lambda x, i: (rows[i] @ x - targets[i]) * rows[i],
        len(targets),
        **options,
    )


def l1_penalty(alpha):
    return {
        "prox": lambda x, step: np.sign(x) * np.maximum(np.abs(x) - step * alpha, 0),
        "penalty": lambda x: alpha * np.abs(x).sum(),
    }
