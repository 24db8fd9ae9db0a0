"""Every storage, through every kind of view, against plain NumPy."""

import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sagakit._matrix import DesignMatrix, design_matrix
from sagakit._matrix.factor_table import FactorTable
from sagakit._matrix.statistics import statistics_of
from sagakit._matrix.storages import STORAGES

CLOSE = {"rtol": 1e-11, "atol": 1e-11}
N_LEVELS = 12
VIEWS = {
    "plain": set(),
    "float32": {"float32"},
    "no_intercept": {"no_intercept"},
    "weights": {"weights"},
    "subset": {"subset"},
    "centred": {"centred"},
    "centred_level": {"centred", "level"},
    "together": {"float32", "weights", "subset", "centred"},
}
SOME_ROWS = np.array([7, 0, 31, 7, 12], dtype=np.int64)


def table(n_rows):
    """A factor's indicators, two columns with gaps and a full one, all exact in float32."""
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal((n_rows, 3)) * (rng.random((n_rows, 3)) < [0.2, 0.6, 1])
    levels = np.eye(N_LEVELS)[np.arange(n_rows) % N_LEVELS]
    return np.c_[levels, numbers + np.array([0, 0, 9])].astype(np.float32).astype(float)


def store(matrix_class, X):
    if matrix_class.stored_type is not FactorTable:
        return matrix_class.store(X, 1)
    codes = X[:, :N_LEVELS].argmax(axis=1, keepdims=True).astype(np.int32)
    columns = np.array([14, 12, 13], np.int32)
    counts = np.r_[np.bincount(codes[:, 0]), [len(X)] * 3]
    return FactorTable(
        X.take(columns, axis=1), columns, codes, counts, np.r_[[0] * N_LEVELS, [-1] * 3]
    )


def random(*shape):
    return 0.5 + np.random.default_rng(shape).random(shape)


class Case(NamedTuple):
    design: DesignMatrix
    stored: np.ndarray  # the rows that count
    full: np.ndarray  # those as they are read: centred, and with the intercept's column
    weights: np.ndarray


@pytest.fixture(params=STORAGES, ids=lambda matrix_class: matrix_class.storage)
def matrix_class(request):
    return request.param


@pytest.fixture(params=VIEWS)
def case(request, matrix_class):
    view, X = VIEWS[request.param], table(90)
    subset = np.arange(89, 20, -1, dtype=np.int64) if "subset" in view else None
    stored = X if subset is None else X[subset]
    weights = random(len(stored)) if "weights" in view else np.ones(len(stored))
    has_intercept = "no_intercept" not in view
    values = store(matrix_class, X.astype(np.float32 if "float32" in view else float))
    design = design_matrix(values, weights, fit_intercept=has_intercept, n_threads=1, subset=subset)
    centre = np.zeros(X.shape[1])
    if "centred" in view:
        centre[[-1, 4]] = 9.25, 0.5 * ("level" in view)
        design = design.centred(centre)
    full = np.c_[stored - centre, np.full(len(stored), float(has_intercept))]
    return Case(design, stored, full, weights / weights.mean())


def dense(values):
    return values.toarray() if sparse.issparse(values) else values


def as_read(design):
    return design.dense_rows(np.arange(design.n_rows))


def test_the_factory_picks_the_class_that_stored_the_values(case, matrix_class):
    assert type(case.design) is matrix_class
    assert [other.storage for other in STORAGES].count(matrix_class.storage) == 1


def test_the_factory_refuses_an_unchecked_matrix():
    with pytest.raises(TypeError, match="csr_array"):
        design_matrix(sparse.csr_array(table(20)), None, fit_intercept=True, n_threads=1)


def test_values(case):
    design, stored, full, _ = case
    assert (design.n_rows, design.n_columns) == stored.shape
    assert_array_equal(dense(design.as_array()), table(90))
    assert_array_equal(design.dense_rows(SOME_ROWS), full[SOME_ROWS])
    for columns in (np.array([14, 0, 13]), slice(None)):
        assert_array_equal(design.stored_values(SOME_ROWS, columns), stored[SOME_ROWS][:, columns])
    for start, stop in [(0, 5), (10, 15)]:
        slab = design.column_slab(start, stop)
        assert slab.dtype == np.float64
        assert_array_equal(dense(slab), full[:, start:stop])


def test_counts_cover_the_non_zeros(case):
    design, stored, full, _ = case
    assert np.all(np.count_nonzero(stored, axis=0) <= design.counts)
    assert np.all(np.count_nonzero(full[:, :-1], axis=0) <= design.counts_as_read)
    assert design.counts_as_read.max() <= len(stored)


@pytest.mark.parametrize("rows", [None, SOME_ROWS], ids=["all", "some"])
def test_products(case, rows):
    design, chosen = case.design, slice(None) if rows is None else rows
    A, weights = case.full[chosen], case.weights[chosen]
    coef, values, scales = random(A.shape[1], 3), random(len(A), 3), random(len(A))
    assert_allclose(design.matvec(coef, rows), A @ coef, **CLOSE)
    assert_allclose(design.rmatvec(values, rows), A.T @ values, **CLOSE)
    gradient = A.T * weights @ values / design.n_rows
    assert_allclose(design.mean_rmatvec(values, rows), gradient, **CLOSE)
    assert_allclose(design.sandwich(rows, scales), A.T * scales @ A, **CLOSE)


def test_gram_matrices_and_norms(case):
    design, _, A, weights = case
    gram, scales, X = A.T * weights @ A / len(A), random(A.shape[1]), A[:, :-1]
    assert_allclose(design.gram(), gram, **CLOSE)
    for targets in (random(len(A), 1), random(len(A), 2)):
        matrix, products = design.normal_equations(targets)
        assert_allclose(
            np.c_[matrix, products], A.T * weights @ np.c_[A, targets] / len(A), **CLOSE
        )
    assert_allclose(design.gram(4), gram[4:], **CLOSE)
    assert_allclose(design.row_gram(scales[:-1]), X * scales[:-1] @ X.T, **CLOSE)
    assert_allclose(design.row_norms(scales), weights * (A**2 @ scales), **CLOSE)


def test_moments(case):
    design, X, factors = case.design, case.full[:, :-1], random(len(case.full))
    shares = case.weights / len(X)
    assert_allclose(design.moments(), [shares @ X, shares @ X**2], **CLOSE)
    assert_allclose(design.moments(factors)[1], shares * factors @ X**2, **CLOSE)
    assert_allclose(design.average(factors), shares @ factors, **CLOSE)
    assert_allclose(design.mean_squares(X), shares @ X**2, **CLOSE)


@pytest.mark.parametrize("columns", [[], [14], [0, 3, 13, 14], range(15)], ids=str)
def test_a_copy_of_some_columns(case, columns):
    design, columns = case.design, np.array(columns, dtype=np.intp)
    narrow, A = design.take_columns(columns), case.full[:, [*columns, -1]]
    assert_array_equal(as_read(narrow), A)
    assert_array_equal(narrow.counts, design.counts[columns])
    assert_array_equal(narrow.weights, design.weights)
    assert_allclose(narrow.gram(), A.T * case.weights @ A / len(A), **CLOSE)


def test_other_views_and_copies_leave_the_original(case):
    design, _, full, weights = case
    assert_array_equal(as_read(design.take_rows(SOME_ROWS)), full[SOME_ROWS])
    assert_array_equal(as_read(design.with_threads(2)), full)

    columns, terms, expected = np.array([14, 2]), random(full.shape[1], 2), full.copy()
    expected[:, columns] = full @ terms
    combined = design.with_combinations(columns, terms)
    assert_allclose(as_read(combined), expected, **CLOSE)
    assert_array_equal(combined.counts[columns], len(full))

    values = random(len(full), 2)
    A = np.c_[values, full[:, -1]]
    assert_allclose(design.with_values(values).gram(), A.T * weights @ A / len(A), **CLOSE)
    assert_array_equal(as_read(design), full)


def test_columns_said_not_to_overlap_share_no_row(case):
    columns = np.r_[3, 0, 12, 5, 14, 13]
    overlaps = case.design.may_overlap(columns)
    assert overlaps.shape == columns.shape
    assert np.count_nonzero(case.full[:, columns[overlaps == 0]], axis=1).max() <= 1


def test_statistics(case):
    design, shares = case.design.centred(None), case.weights / len(case.weights)
    for stats in statistics_of(design):
        A = np.c_[case.stored - (0 if stats.centre is None else stats.centre), case.full[:, -1]]
        assert_allclose([stats.mean, stats.mean_square], [shares @ A, shares @ A**2], **CLOSE)
        assert (stats.storage, stats.has_sparse_gram) == (design.storage, design.has_sparse_gram)


def test_the_memory_for_combinations_is_foreseen(matrix_class):
    values = store(matrix_class, table(100_000))
    design = design_matrix(values, None, fit_intercept=True, n_threads=1)
    foreseen = statistics_of(design)[0].bytes_with_combinations(1)
    tracemalloc.start()
    try:
        design.with_combinations(np.array([3]), random(16, 1))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    makes_another_copy = scipy.__version__.startswith("1.11.")
    assert foreseen / 2 < peak < (1.4 if makes_another_copy else 1.25) * foreseen
