"""What cannot be made valid is refused or marked."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sagakit import SAGALasso, SAGALogisticRegression, SAGALogisticRegressionCV, SAGARegressor
from sagakit.inference import summary
from tests.inference.cases import FRAME, MATRIX, N_ROWS, NAMES, OFFSET, TARGETS, WEIGHTS, model_of

pytestmark = pytest.mark.filterwarnings("error")
COUNTS, LABELS = TARGETS["poisson"], TARGETS["logistic"]


def fitted(model, *data, **rows):
    with warnings.catch_warnings(action="ignore"):
        return model.fit(*data, **rows)


def marked(table):
    is_marked = np.isnan(table.estimates)
    for values in (table.std_errors, table.p_values, *table.intervals.T):
        assert_array_equal(np.isnan(values), is_marked)
    return table.names[is_marked].tolist()


@pytest.mark.parametrize("alpha", [0, 0.01])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"X": FRAME[:-1], "y": COUNTS[:-1]}, "total weight is 399, and the fit's was 400"),
        ({"X": pd.concat([FRAME] * 2), "y": np.tile(COUNTS, 2)}, "total weight is 800"),
        ({"y": COUNTS[::-1]}, "the objective is"),
        ({"y": COUNTS + (np.arange(N_ROWS) == 7)}, "the objective is"),
        ({"y": np.c_[COUNTS, COUNTS]}, "another number of columns"),
        ({"X": FRAME.assign(value=FRAME.value / 2)}, "the objective is"),
        ({"X": FRAME.replace("Lyon", "Paris")}, "a level that the fit did not see"),
        ({"X": FRAME.iloc[:, ::-1]}, "in another order"),
        ({"X": FRAME.iloc[:, :2]}, "lacks column 'value'"),
        ({"sample_weight": WEIGHTS}, "total weight"),
        ({"offset": OFFSET}, "the objective is"),
        ({"clusters": np.ones(N_ROWS)}, "at least two clusters"),
        ({"clusters": np.arange(5)}, "clusters has 5"),
        ({"clusters": np.ones((N_ROWS, 2))}, "one label for each row"),
        ({"clusters": ["a", None] * 200}, "missing labels"),
        ({"clusters": [1, np.nan] * 200}, "missing labels"),
        ({"cov_type": "HC3"}, "'cov_type'"),
        ({"level": 95}, "'level'"),
        ({"terms": ["age"]}, "column 'age', but the model has no such"),
        ({"terms": []}, "terms must list"),
        ({"terms": [True, False, True]}, "terms must list"),
        ({"terms": "town[Brest]"}, "held at zero"),
    ],
)
def test_bad_arguments(alpha, changes, cause):
    model = model_of("poisson", alpha).fit(FRAME, COUNTS)
    with pytest.raises(ValueError, match=cause):
        summary(model, **{"X": FRAME, "y": COUNTS} | changes)


def test_models_that_cannot_be_served():
    with pytest.raises(NotFittedError):
        summary(SAGALasso(), MATRIX, COUNTS)
    with pytest.raises(TypeError, match="pass the last step"):
        summary(make_pipeline(SAGALasso()).fit(MATRIX, COUNTS), MATRIX, COUNTS)
    for model, y, cause in [
        (SAGALasso(), np.c_[COUNTS, COUNTS], "one target"),
        (SAGALogisticRegressionCV(Cs=2, cv=2, refit=False), LABELS, "refit=False"),
        (SAGALasso(0.01, solver="sgd", max_iter=1), COUNTS, "converged_ is False"),
        (SAGARegressor(0, solver="sgd", max_iter=1), COUNTS, "converged_ is False"),
    ]:
        with pytest.raises(ValueError, match=cause):
            summary(fitted(model, MATRIX, y), MATRIX, y)
    with pytest.raises(ValueError, match="none is given"):
        summary(SAGALasso().fit(MATRIX, COUNTS, offset=OFFSET), MATRIX, COUNTS)
    with pytest.raises(ValueError, match="parameters have not changed"):
        summary(SAGALasso(0.01).fit(MATRIX, COUNTS).set_params(alpha=0), MATRIX, COUNTS)
    with pytest.raises(ValueError, match="expecting 5 features"):
        summary(SAGALasso().fit(MATRIX, COUNTS), MATRIX[:, :4], COUNTS)


@pytest.mark.parametrize("n_columns", [9, 30])
def test_no_residual_degrees_of_freedom(n_columns):
    X = np.random.default_rng(0).normal(size=(10, n_columns))
    with pytest.raises(ValueError, match="no residual degrees of freedom"):
        summary(SAGARegressor(0).fit(X, COUNTS[:10]), X, COUNTS[:10])


def test_a_covariance_that_cannot_fit_is_refused_before_x_is_read():
    X = sparse.eye(50, 10**6, format="csr")
    with pytest.raises(MemoryError, match=r"1,000,001 estimates.*in terms"):
        summary(SAGALasso().fit(X, COUNTS[:50]), None, None)


@pytest.mark.parametrize("alpha", [0, 1e-3])
@pytest.mark.parametrize("loss", ["squared_error", "softmax"])
def test_a_column_that_the_others_determine(loss, alpha):
    y, regions = TARGETS[loss], np.where(FRAME.town.isin(["Brest", "Metz"]), "north", "south")
    X = FRAME.assign(age=2025 - FRAME.year, constant=0.1, empty=0.0)
    X.insert(0, "region", regions)
    with pytest.warns(UserWarning, match=r"region\[south\].*age.*the other columns determine"):
        table = summary(model_of(loss, alpha).fit(X, y), X, y)
    assert {name.split(":")[-1] for name in marked(table)} == {"region[south]", *X.columns[4:]}
    without = summary(model_of(loss).fit(FRAME, y), FRAME, y)
    rtol = 0.05 if alpha and loss == "softmax" else 1e-6
    assert_allclose(table.std_errors[~np.isnan(table.estimates)], without.std_errors, rtol)
    assert_allclose(table.estimates[~np.isnan(table.estimates)], without.estimates, rtol, rtol / 9)
    assert table.wald_test(["age", "year"]).df == without.wald_test("year").df


def test_what_a_vast_factor_absorbs_is_marked():
    rng, towns = np.random.default_rng(0), np.arange(9000) % 3000
    X = pd.DataFrame({"a": rng.normal(size=9000), "height": rng.normal(size=3000)[towns]})
    X["region"], X["town"], y = towns // 1000, towns, rng.normal(size=9000)
    model = SAGARegressor(0, categorical_features=["region", "town"]).fit(X, y)
    with pytest.warns(UserWarning, match="the other columns determine"):
        table = summary(model, X, y, terms=["a", "height", "region"])
    assert marked(table) == ["height", "region[1]", "region[2]"]
    assert table.df_resid == 9000 - 3001


@pytest.mark.parametrize("alpha", [0, 1e-3])
@pytest.mark.parametrize("loss", ["poisson", "logistic", "tweedie"])
@pytest.mark.parametrize(
    ("town", "names"), [("Metz", NAMES[3:4]), ("Brest", NAMES[:1] + NAMES[2:5])]
)
def test_a_level_that_separates(loss, alpha, town, names):
    kept = (FRAME.town != town).to_numpy()
    y = TARGETS[loss] * kept
    with pytest.warns(UserWarning, match="separation"):
        table = summary(fitted(model_of(loss, alpha), FRAME, y), FRAME, y)
    assert marked(table) == names
    with pytest.raises(ValueError, match="cannot be tested: separated"):
        table.wald_test("town")
    if not alpha:
        rest = summary(model_of(loss).fit(FRAME[kept], y[kept]), FRAME[kept], y[kept])
        assert_allclose(table.intervals[[1, -1]], rest.intervals[[1, -1]], rtol=1e-6)


@pytest.mark.parametrize("C", [np.inf, 1.0])
def test_classes_that_are_separable(C):
    X = np.random.default_rng(0).normal(size=(200, 3))
    y = X[:, 1] > 0.3
    with pytest.raises(ValueError, match="separable by column 'x1'"):
        summary(fitted(SAGALogisticRegression(C=C), X, y), X, y)
    y = X[:, 1] > X[:, 2]
    expected = pytest.warns(UserWarning, match="separable by columns")
    with pytest.raises(ValueError, match="separable by columns") if C > 1 else expected:
        assert "may be far off" in " ".join(
            str(summary(fitted(SAGALogisticRegression(C=C), X, y), X, y)).split()
        )


def test_a_coefficient_at_a_bound_is_marked_and_taken_as_known():
    y = TARGETS["squared_error"]
    with pytest.warns(UserWarning, match="column 'year'.*at a bound"):
        table = summary(SAGARegressor(0, bounds={"year": (0.5, 1)}).fit(FRAME, y), FRAME, y)
    X, rest = FRAME.drop(columns="year"), y - 0.5 * FRAME.year
    expected = summary(SAGARegressor(0).fit(X, rest), X, rest)
    assert_allclose(np.delete(table.intervals, 1, axis=0), expected.intervals, rtol=1e-6)
    with pytest.warns(UserWarning, match="at a bound"):
        table = summary(model := SAGALasso(0.01, positive=True).fit(MATRIX, y), MATRIX, y)
    assert marked(table) == model.coef_names_[model.coef_ == 0].tolist() != []


def test_effects_of_the_clusters_themselves_have_no_robust_error():
    X, y = FRAME[["town"]], TARGETS["squared_error"]
    with pytest.warns(UserWarning, match="an error of zero"):
        table = summary(SAGARegressor(0).fit(X, y), X, y, clusters=FRAME.town)
    assert len(marked(table)) == 4


def test_more_terms_than_clusters_cannot_be_tested_at_once():
    table = summary(SAGARegressor(0).fit(FRAME, COUNTS), FRAME, COUNTS, clusters=np.arange(400) % 3)
    assert "so few clusters" in str(table)
    with pytest.raises(ValueError, match="singular covariance"):
        table.wald_test("town")


def test_class_weights_ask_for_a_sandwich():
    model = SAGALogisticRegression(class_weight="balanced").fit(FRAME, LABELS)
    with pytest.warns(UserWarning, match="cov_type='HC0'"):
        summary(model, FRAME, LABELS)
    assert marked(summary(model, FRAME, LABELS, cov_type="HC0")) == []


def test_the_table_in_each_form_and_the_model_unchanged():
    X = FRAME.rename(columns={"value": "<b>"})
    model = model_of("poisson").fit(X, COUNTS)
    before = pickle.dumps(model)
    content = pickle.dumps(summary(model, X, COUNTS, level=0.9))
    assert pickle.dumps(model) == before
    assert b"inference._" not in content
    table = pickle.loads(content)
    frame, ratios = table.to_frame(), table.to_frame(exponentiate=True)
    assert frame.index.tolist() == table.names.tolist()
    assert_allclose(frame[["lower", "upper"]], table.intervals)
    assert_allclose(ratios[["estimate", "lower"]], np.exp(frame[["estimate", "lower"]]))
    assert_allclose(ratios.p_value, table.p_values)
    assert all(part in str(table) for part in ("town[Lyon]", "5%", "reference: town[Brest]"))
    assert "&lt;b&gt;" in table._repr_html_()
    assert "debiased" not in str(table)


def test_too_few_residuals_within_hubers_threshold():
    y = 100 * TARGETS["squared_error"]
    with pytest.raises(ValueError, match="Raise epsilon"):
        summary(SAGARegressor(0, loss="huber", epsilon=1e-3).fit(MATRIX, y), MATRIX, y)
    with pytest.warns(UserWarning, match="Raise epsilon"):
        summary(SAGARegressor(0, loss="huber", epsilon=3).fit(MATRIX, y), MATRIX, y)
