"""The kernels for a loss with a corner, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sagakit._kernels import kernels
from tests.core import ALL_FORMS, LOSSES, block_of, make_problem


def dual_epoch(A, rows, records, steps, coef, softness, relaxation, margin):
    kept, gap, worst = [], 0.0, 0.0
    for i in rows:
        dual, lower, upper, corner, reach, share = records[i, :6]
        residual = A[i] @ coef - corner
        best = np.clip(residual / softness if softness else np.sign(residual), lower, upper)
        gap += share * (best - dual) * (residual - softness * (best + dual) / 2)
        slope = residual - softness * dual
        if best != dual or abs(slope) <= margin:
            kept.append(i)
        if best != dual:
            worst = max(worst, abs(slope))
            records[i, 0] = np.clip(dual + relaxation * slope / (reach + softness), lower, upper)
            coef += share * (dual - records[i, 0]) * steps * A[i]
    return kept, gap, worst


# Rows of 256 columns go in fours, and those of 4,096 are shared between threads.
@pytest.mark.parametrize("n_columns", [9, 256, 259, 4101])
@pytest.mark.parametrize("form", ALL_FORMS)
@pytest.mark.parametrize(("softness", "is_plain"), [(0.0, True), (0.0, False), (0.5, False)])
def test_dual_steps(n_columns, form, softness, is_plain):
    """Unless plain, the rows are a centred subset, with an intercept and unequal steps."""
    rng, n_rows = np.random.default_rng(0), 23
    X = rng.normal(1, size=(n_rows + 5 * (not is_plain), n_columns))
    X = X.astype(np.float32).astype(float)
    problem = make_problem(X, LOSSES["squared"], None, form, not is_plain, n_threads=2)
    design, steps = block_of(problem).design, np.ones(n_columns + 1)
    if not is_plain:
        subset, centre = np.arange(5, len(X)), rng.normal(size=n_columns)
        design, X = design.take_rows(subset).centred(centre), X[subset] - centre
        steps += rng.random(n_columns + 1)
    A = np.c_[X, np.full(n_rows, not is_plain)]
    levels, shares = rng.random(n_rows), rng.random(n_rows) / n_columns
    records = np.zeros((n_rows, 8))
    records[:, 1:4] = np.c_[-levels, 1 - levels, rng.normal(size=n_rows)]
    records[:, 4:6] = np.c_[shares * (A**2 @ steps), shares]
    twin, coef, expected = records.copy(), np.zeros(n_columns + 1), np.zeros(n_columns + 1)
    n_dropped = 0
    for count in (23, 22, 0, 21, 1, 20):
        rows, options = rng.permutation(n_rows)[:count], (softness, 1.3, 0.1)
        kept, *sums = dual_epoch(A, rows, twin, steps, expected, *options)
        n_kept, *found = kernels.corner_steps(design.matrix, rows, records, steps, coef, *options)
        assert_array_equal(rows[:n_kept], kept)
        assert_allclose(found, sums, rtol=1e-9)
        assert_allclose(coef, expected, atol=1e-12)
        assert_allclose(records, twin, atol=1e-12)
        n_dropped += count - n_kept
    assert n_dropped


def test_gap_of_an_interior_point():
    rng = np.random.default_rng(0)
    p, u, v, levels, shares = rng.random((5, 30))
    direction = rng.normal(size=(4, 30))
    residuals = u - v + 0.3 * (direction[2] - direction[3])
    losses = residuals * ((residuals > 0) - levels)
    found = kernels.interior_gap(np.array([p, 1 - p, u, v]), direction, shares, 0.3)
    assert found == pytest.approx(shares @ (losses - (p - levels) * residuals))
