"""Without a penalty the table is that of statsmodels, whatever form the data has."""

import json
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.exceptions import ConvergenceWarning

from sagakit import SAGARegressor
from sagakit._problem.losses.tweedie import TweedieLoss
from sagakit.inference import summary
from tests.inference.cases import (
    CLUSTERS,
    ERRORS,
    FRAME,
    MATRIX,
    N_ROWS,
    NAMES,
    REFERENCE,
    TARGETS,
    WEIGHTS,
    model_of,
    rows_of,
)

pytestmark = pytest.mark.filterwarnings("error")
STATSMODELS = json.loads(REFERENCE.read_text())


def table_of(model, X, y, sample_weight=None, offset=None, **options):
    rows = {"sample_weight": sample_weight, "offset": offset}
    return summary(model.fit(X, y, **rows), X, y, **rows, **options)


def in_form(form):
    if form == "dask":
        return pytest.importorskip("dask.dataframe").from_pandas(FRAME, npartitions=3)
    return {"frame": FRAME, "array": MATRIX, "sparse": sparse.csr_array(MATRIX)}[form]


@pytest.mark.parametrize("form", ["frame", "array", "sparse", "dask"])
@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("loss", TARGETS)
def test_the_figures_of_statsmodels(loss, errors, form):
    expected, options = dict(STATSMODELS[f"{loss} {errors}"]), rows_of(loss) | ERRORS[errors]
    table = table_of(model_of(loss), in_form(form), TARGETS[loss], level=0.9, **options)
    test = table.wald_test("town" if form in ("frame", "dask") else [1, 2, 3])
    assert_allclose([test.statistic, test.df, test.p_value], expected.pop("wald_test"), 1e-6)
    for name, values in expected.items():
        assert_allclose(getattr(table, name), values, rtol=1e-6, err_msg=name)
    assert_allclose(table.covariance.diagonal(), table.std_errors**2)


@pytest.mark.parametrize(
    "options", [{"tol": 0.01}, {"solver": "saga"}, {"standardize": True}, {"bounds": (-1e3, 1e3)}]
)
def test_how_the_fit_was_made_does_not_matter(options):
    table = table_of(model_of("gamma", **options), FRAME, TARGETS["gamma"], **rows_of("gamma"))
    assert table.names.tolist() == NAMES
    assert_allclose(table.intervals.mean(axis=1), STATSMODELS["gamma HC0"]["estimates"], 1e-6)


def test_float32_gives_the_table_of_its_values():
    X, y = MATRIX.astype(np.float32), TARGETS["poisson"]
    single, double = (table_of(model_of("poisson"), own, y) for own in (X, X.astype(float)))
    assert_allclose(single.intervals, double.intervals, rtol=1e-4)


@given(st.integers(0, 1000), st.booleans(), st.sampled_from(["HC1", "nonrobust"]))
def test_least_squares_by_its_formulas(seed, fit_intercept, cov_type):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(3, 1, (30, 3)) * 10.0 ** rng.integers(-5, 5, 3), rng.normal(size=30)
    weights = rng.integers(0, 4, 30) * 10.0 ** rng.integers(-3, 3)
    table = table_of(
        SAGARegressor(0, fit_intercept=fit_intercept), X, y, weights, cov_type=cov_type
    )
    A = np.c_[np.ones((30, int(fit_intercept))), X] * np.sqrt(weights)[:, None]
    sizes, y, n = np.linalg.norm(A, axis=0), y * np.sqrt(weights), np.count_nonzero(weights)
    hat = np.linalg.pinv(A / sizes) / sizes[:, None]
    squares = (y - A @ (hat @ y)) ** 2
    variances = (squares * n if cov_type == "HC1" else squares.sum()) / (n - len(hat))
    assert_allclose(table.estimates, hat @ y, rtol=1e-7)
    assert_allclose(table.covariance, hat * variances @ hat.T, rtol=1e-6)


def test_raw_powers_of_a_year():
    """The reference is in exact fractions, since a Gram matrix of floats has no digit left."""
    X, y = FRAME.year.to_numpy()[:, None] ** [1, 2, 3, 4], TARGETS["squared_error"]
    table = table_of(SAGARegressor(0), X, y)
    A = np.c_[np.ones(N_ROWS), X].astype(np.int64).astype(object)
    work = np.c_[A.T @ A, np.eye(5, dtype=int)] * Fraction(1)
    for j in range(5):
        pivot = work[j] / work[j, j]
        work = work - np.outer(work[:, j], pivot)
        work[j] = pivot
    assert_allclose(table.covariance / table.dispersion, work[:, 5:].astype(float), rtol=1e-5)
    exact = work[:, 5:] @ (A.T @ np.array(list(map(Fraction, y))))
    assert_allclose(table.estimates, exact.astype(float), rtol=1e-5)


def test_huber_has_a_sandwich():
    y, model = TARGETS["gamma"], SAGARegressor(0, loss="huber", epsilon=1.0)
    table, A = table_of(model, MATRIX, y), np.c_[np.ones(N_ROWS), MATRIX]
    residuals = y - A @ table.estimates
    scores = A * np.clip(residuals, -1, 1)[:, None]
    influence = scores @ np.linalg.inv(A.T * (np.abs(residuals) <= 1) @ A)
    assert_allclose(table.covariance, influence.T @ influence, rtol=1e-6)
    assert "HC0" in str(table)
    assert np.isnan(table.aic)


def test_clusters_of_any_type_beside_rows_of_no_weight():
    y, weights = TARGETS["poisson"], WEIGHTS * (CLUSTERS > 2)
    labels, kept = pd.Series([f"firm {number}" for number in CLUSTERS]), weights > 0
    table = table_of(model_of("poisson"), FRAME, y, weights, clusters=labels.astype("category"))
    rest = table_of(
        model_of("poisson"), FRAME[kept], y[kept], weights[kept], clusters=CLUSTERS[kept]
    )
    assert_allclose(table.covariance, rest.covariance, rtol=1e-7)
    assert table.df_resid == kept.sum() - 6


def test_terms_choose_rows_of_the_same_table():
    model, y = model_of("softmax"), np.array(["a", "b", "c"])[TARGETS["softmax"]]
    whole = table_of(model, FRAME, y)
    part = summary(model, FRAME, y, terms=["value", "town[Metz]"])
    assert whole.names.tolist() == [f"{label}:{name}" for label in "bc" for name in NAMES]
    rows = [3, 5, 9, 11]
    assert part.names.tolist() == whole.names[rows].tolist()
    assert_allclose(part.covariance, whole.covariance[np.ix_(rows, rows)])
    assert part.wald_test("c:value").p_value == pytest.approx(whole.p_values[11])
    with pytest.raises(ValueError, match="'town', but the whole of this table has no such"):
        part.wald_test("town")


def within(codes, values, weights):
    means = [np.bincount(codes, weights * own) / np.bincount(codes, weights) for own in values.T]
    return values - np.transpose(means)[codes]


def panel(n_levels=3000, n_rows=15_000):
    rng = np.random.default_rng(0)
    codes, effects = np.arange(n_rows) % n_levels, rng.normal(0, 0.5, n_levels)
    X = rng.normal(50, 1, (n_rows, 2)) + effects[codes, None]
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "town": [f"T{c:04}" for c in codes]})
    return frame, X, codes, rng.poisson(np.exp(0.3 * (X[:, 0] - 50) + effects[codes]))


@pytest.mark.parametrize("form", ["frame", "one-hot"])
@pytest.mark.parametrize("has_clusters", [False, True])
def test_a_factor_of_many_levels_is_eliminated(form, has_clusters):
    frame, X, codes, y = panel()
    levels = sparse.csr_array((np.ones(len(y)), codes, np.arange(len(y) + 1)))
    given = frame if form == "frame" else sparse.hstack([X, levels], format="csr")
    table = table_of(
        SAGARegressor(0), given, y, terms=[0, 1], clusters=codes if has_clusters else None
    )
    both = within(codes, np.c_[X, y], np.ones(len(y)))
    hat, df = np.linalg.pinv(both[:, :2]), len(y) - 3002
    residuals = both[:, 2] - both[:, :2] @ (hat @ y)
    sums = hat * residuals @ levels
    robust = sums @ sums.T * 3000 / 2999 * (len(y) - 1) / df
    assert table.df_resid == df
    assert_allclose(table.estimates, hat @ y, rtol=1e-7)
    expected = robust if has_clusters else hat @ hat.T * (residuals @ residuals) / df
    assert_allclose(table.covariance, expected, rtol=1e-6)


@pytest.mark.parametrize("has_first", [False, True])
def test_levels_without_a_count_are_set_aside(has_first):
    frame, X, codes, y = panel()
    y[codes == 0] = has_first
    with pytest.warns(ConvergenceWarning, match="no finite optimum"):
        model = SAGARegressor(0, loss="poisson").fit(frame, y)
    table = summary(model, frame, y, terms=["a", "b"])
    kept = np.bincount(codes, y)[codes] > 0
    X, y, codes = X[kept] - 50, y[kept], np.unique(codes[kept], return_inverse=True)[1]
    means = np.exp(X @ table.estimates)
    means *= (np.bincount(codes, y) / np.bincount(codes, means))[codes]
    X = within(codes, X, means)
    assert_allclose(X.T @ (y - means), 0, atol=1e-5)
    assert_allclose(table.covariance, np.linalg.inv(X.T * means @ X), rtol=1e-6)
    assert f"{np.count_nonzero(~kept):,} rows are fitted perfectly" in str(table)


def test_two_crossed_factors_of_many_levels():
    frame, X, codes, y = panel()
    firms = np.random.default_rng(1).permutation(len(y)) % 2500
    frame["firm"] = [f"F{number}" for number in firms]
    table = table_of(SAGARegressor(0), frame, y, terms="a")
    both, ones = np.c_[X, y], np.ones(len(y))
    for _ in range(300):
        both = within(firms, within(codes, both, ones), ones)
    coef, (squares,) = np.linalg.lstsq(both[:, :2], both[:, 2], None)[:2]
    variance = np.linalg.inv(both[:, :2].T @ both[:, :2])[0, 0] * squares / (len(y) - 5501)
    assert_allclose([table.estimates[0], table.covariance[0, 0]], [coef[0], variance], rtol=1e-6)


def test_a_softmax_beside_many_levels():
    """With every class in every level, the two ways of solving must agree."""
    rng, n_levels = np.random.default_rng(0), 1400
    codes = np.arange(9 * n_levels) % n_levels
    y = np.where(np.arange(len(codes)) < 3 * n_levels, np.arange(len(codes)) // n_levels, 0)
    y[3 * n_levels :] = rng.integers(3, size=6 * n_levels)
    frame = pd.DataFrame({"a": rng.normal(size=len(y)) + y / 3, "town": codes})
    model = model_of("softmax")
    table = table_of(model.set_params(categorical_features=["town"]), frame, y, terms="a")
    p, a = model.predict_proba(frame)[:, 1:], frame.a.to_numpy()[:, None, None]
    rows = p[:, :, None] * (np.eye(2) - p[:, None])
    sums = [(rows * a**power).reshape(9, n_levels, 2, 2).sum(axis=0) for power in range(3)]
    complement = (sums[2] - sums[1] @ np.linalg.solve(sums[0], sums[1])).sum(axis=0)
    assert_allclose(table.covariance, np.linalg.inv(complement), rtol=1e-3)
    assert table.df_resid == len(y) - 2 * (n_levels + 1)


@pytest.mark.parametrize("power", [1.01, 1.5, 1.99])
@pytest.mark.parametrize("precision", [1e-3, 0.15, 1, 9, 300])
def test_the_tweedie_density_by_its_definition(power, precision):
    y, numbers = 2.0, np.arange(1, 60_000)
    rate, shape = precision * y ** (2 - power) / (2 - power), (2 - power) / (power - 1)
    terms = stats.poisson.logpmf(numbers, rate)
    terms += stats.gamma.logpdf(y, numbers * shape, scale=y / rate / shape)
    found = TweedieLoss(power).saturated_log_likelihood(np.array([y, 0]), np.full(2, precision))
    assert_allclose(found, [np.logaddexp.reduce(terms), 0], atol=1e-7)
