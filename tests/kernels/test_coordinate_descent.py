"""The compiled descents on copies of columns, against NumPy on the explicit quadratic model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sagakit._kernels import kernels
from tests.core import ALL_FORMS, LOSSES, block_of, make_problem, table, with_ones

ROUGH = {"rtol": 1e-4, "atol": 1e-4}  # the copies are in float32


def design_and_array(X, form):
    problem = make_problem(X, LOSSES["squared"], None, form, n_threads=2).centred()
    centre = problem.stats.centre
    return block_of(problem).design, with_ones(X if centre is None else X - centre)


def copy_of(design, full, columns, roots):
    counts = np.append(design.counts_as_read, len(full))[columns]
    copy = kernels.Columns(design.matrix, columns, counts, full[:, columns].std(axis=0) + 1)
    return copy, copy.weigh(roots)


def sweep(hessian, slopes, l1, l2, lower, coef, order):
    """``slopes`` are the model's at zero."""
    for j in order:
        dual = hessian[j, j] * coef[j] - slopes[j] - hessian[j] @ coef
        coef[j] = max(lower, (dual - np.clip(dual, -l1, l1)) / (hessian[j, j] + l2))


def check_descent(descent, hessian, slopes, along, n_shifts):
    """One sweep is NumPy's, and the extrapolated ones end where many of those do."""
    size, (l1, l2, lower) = len(slopes), (0.05, 0.01, -0.3)
    order = np.random.default_rng(1).permutation(size)[:-2]
    terms = np.c_[
        slopes, along, hessian.diagonal() + l2, np.tile([l1, l2, lower, np.inf], (size, 1))
    ]
    expected, coef, shift = np.zeros(size), np.zeros(size), np.zeros(n_shifts)
    sweep(hessian, slopes, l1, l2, lower, expected, order)
    first, last, _, part = descent.descend(order, terms, coef, shift, 0.0, 0.0, 0.0, 1)
    assert_allclose(coef, expected, atol=1e-6)
    assert first == last == pytest.approx(terms[:, 2] @ expected**2, 1e-5)
    for _ in range(3000):
        sweep(hessian, slopes, l1, l2, lower, expected, order)
    part = descent.descend(order, terms, coef, shift, part, 1e-20, 0.0, 300)[3]
    assert_allclose(coef, expected, **ROUGH)
    assert 2 < np.count_nonzero(coef) == np.count_nonzero(expected)
    assert coef.min() >= lower
    assert part == pytest.approx(along @ coef, abs=1e-9)
    return coef, shift


@pytest.mark.parametrize("form", ALL_FORMS)
def test_single_columns(form):
    rng, X = np.random.default_rng(0), table(9000, 60, density=0.5)
    X[:, 4] += 100
    design, full = design_and_array(X, form)
    columns, roots = np.arange(2, 60, 2), rng.random(9000)
    roots /= np.linalg.norm(roots)
    copy, (along, squares) = copy_of(design, full, columns, roots)
    A = roots[:, None] * full[:, columns]
    some, amounts, vector = rng.permutation(29)[:25], rng.normal(size=25), rng.normal(size=9000)
    assert_allclose([along, squares], [roots @ A, (A**2).sum(axis=0)], **ROUGH)
    assert_allclose(copy.combine(some, amounts), A[:, some] @ amounts, **ROUGH)
    assert_allclose(copy.products(some, vector), vector @ A[:, some], **ROUGH)
    assert_allclose(copy.gram(some), A[:, some].T @ A[:, some], **ROUGH)
    hessian = A.T @ A - np.outer(along, along)
    coef, shift = check_descent(copy, hessian, 0.2 * rng.normal(size=29), along, 9000)
    assert_allclose(shift, A @ coef, **ROUGH)
    with pytest.raises(IndexError):
        copy.gram(np.array([29]))


@pytest.mark.parametrize("form", ALL_FORMS)
def test_a_softmaxs_coordinates(form):
    rng, (design, full) = np.random.default_rng(0), design_and_array(table(201, 6), form)
    roots, shares = rng.random(201) / 8, rng.dirichlet(np.ones(3), 201)
    columns, classes = np.divmod(rng.permutation(21)[:15], 3)
    copy = copy_of(design, full, np.arange(7), roots)[0]
    descent, A = kernels.ClassColumns(copy, columns, classes, shares.T.copy()), full[:, columns]
    A, p = roots[:, None] * A, shares[:, classes]
    hessian = (classes == classes[:, None]) * (A.T @ (p * A)) - (p * A).T @ (p * A)
    assert_allclose(descent.diagonal(), hessian.diagonal(), **ROUGH)
    coef, shift = check_descent(descent, hessian, 0.1 * rng.normal(size=15), np.zeros(15), 4 * 201)
    assert_allclose(descent.products(np.arange(15), shift), hessian @ coef, **ROUGH)
    descent.add(np.arange(15), -coef, shift)
    assert_allclose(shift, 0, atol=1e-9)


@pytest.mark.parametrize("form", [form for form in ALL_FORMS if "csr" not in form])
def test_groups_of_columns(form):
    rng, (design, full) = np.random.default_rng(0), design_and_array(table(39, 16), form)
    starts, weights, l2 = np.array([0, 1, 4, 11, 13]), [0, 0.1, 2, 1e3], rng.uniform(size=4)
    order, roots = rng.permutation(16)[:13], rng.random(39)
    (means, slopes), factors = rng.normal(size=(2, 13)), rng.uniform(0.5, 2, 13)
    copy = kernels.GroupColumns(design.matrix, order, means, factors, roots, starts, 7)
    A = roots[:, None] * (full[:, order] - means) * factors
    blocks = np.split(range(13), starts[1:-1])
    hessian, grams, expected = A.T @ A, copy.grams(), np.zeros(13)
    for at, gram in zip(blocks, grams, strict=True):
        assert_allclose(gram[: len(at), : len(at)], np.tril(hessian[np.ix_(at, at)]), **ROUGH)
    step = 1 / (np.linalg.norm(hessian, 2) + 1)
    for _ in range(5000):
        ahead = expected - step * (slopes + hessian @ expected)
        for at, weight, own in zip(blocks, weights, l2, strict=True):
            kept = max(0, 1 - step * weight / np.linalg.norm(ahead[at]))
            expected[at] = kept * ahead[at] / (1 + step * own)
    values, vectors = np.linalg.eigh(grams)
    copy.set_bases(vectors.copy(), values)
    terms = np.tile([0, 0, 1, 0, 0, -np.inf, np.inf], (13, 1))
    coef, shift = np.zeros(13), np.zeros(39)
    terms[:, 0], terms[:, 3:5] = slopes, np.repeat(np.c_[weights, l2], np.diff(starts), axis=0)
    copy.descend(np.arange(4), terms, coef, shift, 0.0, 1e-20, 0.0, 200)
    assert_allclose(coef, expected, **ROUGH)
    assert_allclose(shift, A @ coef, **ROUGH)
    assert coef[:4].all()
    assert not coef[11:].any()
