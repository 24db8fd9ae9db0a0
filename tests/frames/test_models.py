"""A fit on a frame is the fit on its one-hot matrix, under every option."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

from sagakit import (
    SAGAElasticNet,
    SAGALasso,
    SAGALassoCV,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARegressor,
    SAGARegressorCV,
    SAGARidge,
    regularization_path,
)
from tests.frames.tables import CLOSE, encoder, frame_of, policies, targets

pytestmark = pytest.mark.filterwarnings("error")

CLEAN, GAPPY = (frame_of(policies(has_gaps=flag)) for flag in (False, True))
Y = targets(policies(has_gaps=True))
WEIGHTS = np.random.default_rng(0).integers(0, 4, len(CLEAN))
NAMES = [
    *("age", "age[missing]", "town[]", "town[Brest]", "town[Lyon]", "town[Metz [57]]"),
    *("town[Nice]", "town[missing]", "value", "urban", "urban[missing]"),
    *("cover[full]", "cover[part]"),
]
MODELS = {
    "ridge": (SAGARidge(), "amounts"),
    "lasso": (SAGALasso(0.01), "amounts"),
    "net": (SAGAElasticNet(0.01, positive=True), "amounts"),
    "poisson": (SAGARegressor(0.01, loss="poisson", l1_ratio=0.5), "counts"),
    "huber": (SAGARegressor(0.01, loss="huber", fit_intercept=False), "amounts"),
    "logistic": (SAGALogisticRegression(class_weight="balanced"), "labels"),
    "softmax": (SAGALogisticRegression(), "classes"),
    "saga": (SAGALogisticRegression(solver="saga", l1_ratio=0.5), "labels"),
}


def fitted(model, X, y, **arguments):
    options = {"tol": 1e-12, "random_state": 0, "missing": "indicator"}
    return clone(model).set_params(**options).fit(X, y, **arguments)


def coefficients(model):
    return dict(zip(model.coef_names_, np.ravel(model.coef_), strict=True))


@pytest.mark.usefixtures("both_routes")
@pytest.mark.parametrize("X", [CLEAN, GAPPY], ids=["clean", "gappy"])
@pytest.mark.parametrize(("model", "y"), MODELS.values(), ids=MODELS)
def test_the_model_of_a_column_transformer(model, y, X):
    given, steps = X.copy(), encoder(X).fit(X)
    ours, theirs = fitted(model, given, Y[y]), fitted(model, steps.transform(X), Y[y])
    if not isinstance(model, SAGALasso):  # its two covers can trade with the intercept
        assert_allclose(ours.coef_, theirs.coef_, rtol=1e-4, atol=1e-4)
    new = X[:20].assign(town=["Oslo", "Nice"] * 10, value=np.nan)
    method = "predict_proba" if hasattr(model, "predict_proba") else "predict"
    expected = getattr(theirs, method)(steps.transform(new))
    assert_allclose(getattr(ours, method)(new), expected, atol=1e-4)
    assert_allclose(getattr(ours.sparsify(), method)(new), expected, atol=1e-4)
    pd.testing.assert_frame_equal(given, X)


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
@pytest.mark.parametrize("y", ["labels", "classes"])
@pytest.mark.parametrize("solver", ["saga", "sag", "svrg", "sgd"])
def test_a_published_method_takes_the_same_steps(solver, y, l1_ratio):
    model = SAGALogisticRegression(solver=solver, step_size=1e-4, max_iter=3, l1_ratio=l1_ratio)
    forms = CLEAN, sparse.csr_array(encoder(CLEAN).fit_transform(CLEAN))
    with pytest.warns(UserWarning, match="did not converge"):
        ours, theirs = [fitted(model, X, Y[y]).coef_ for X in forms]
    assert_allclose(ours, theirs, atol=1e-10)


def test_what_describes_the_columns():
    model = fitted(SAGARidge(), GAPPY, Y["amounts"])
    assert model.coef_names_.tolist() == NAMES
    assert (model.n_features_in_, model.feature_names_in_.tolist()) == (5, list(GAPPY))
    assert {name: levels.tolist() for name, levels in model.categories_.items()} == {
        "town": ["", "Brest", "Lyon", "Metz [57]", "Nice", None],
        "cover": ["full", "part"],
    }
    path = regularization_path(SAGALasso(missing="indicator"), GAPPY, Y["amounts"], values=3)
    assert (path.feature_names.tolist(), path.coefs.shape) == (NAMES, (3, len(NAMES)))
    model.set_params(missing="error").fit(np.eye(2), [0, 1])
    assert (model.coef_names_.tolist(), model.categories_) == (["x0", "x1"], {})
    assert not hasattr(SAGARidge(), "coef_names_")


def test_a_pickle_holds_nothing_of_the_frames_library():
    X = GAPPY.assign(band=pd.cut(GAPPY.value, 3)).set_axis([pd.Timestamp(0), *"abcd", 7], axis=1)
    model = fitted(SAGARidge(), X, Y["amounts"])
    content = pickle.dumps(model)
    assert b"pandas" not in content
    assert_allclose(pickle.loads(content).predict(X.to_numpy().tolist()), model.predict(X))


@pytest.mark.parametrize("standardize", [False, True])
def test_weights_count_as_copies_of_rows(standardize):
    model, rows = SAGAElasticNet(0.01, standardize=standardize), np.arange(300).repeat(WEIGHTS)
    weighted = fitted(model, GAPPY, Y["amounts"], sample_weight=WEIGHTS)
    assert_allclose(
        weighted.coef_, fitted(model, GAPPY.iloc[rows], Y["amounts"][rows]).coef_, **CLOSE
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "form", [np.array, np.asfortranarray, np.ma.masked_invalid, sparse.csr_array, sparse.coo_matrix]
)
def test_arrays_with_gaps_and_an_offset(form, dtype):
    X, offsets = GAPPY[["age", "value", "urban"]].astype(dtype), np.linspace(0, 1, 300, dtype=dtype)
    given, model = form(np.insert(X.to_numpy(), 1, offsets, axis=1)), SAGARegressor(loss="poisson")
    theirs = clone(model).fit(encoded := encoder(X).fit_transform(X), Y["counts"], offset=offsets)
    ours = model.set_params(missing="indicator", offset_column=1).fit(given, Y["counts"])
    assert ours.coef_names_.tolist() == ["x0", "x0[missing]", "x2", "x3", "x3[missing]"]
    assert ours.coef_.dtype == dtype
    assert_allclose(ours.predict(given), theirs.predict(encoded, offset=offsets), rtol=1e-3)
    assert np.isnan(given.data if sparse.issparse(given) else np.asarray(given)).any()


@pytest.mark.parametrize("value", [0.1, 1e9 / 7, np.nan])
def test_a_column_that_is_constant_where_it_is_present(value):
    X = pd.DataFrame({"flag": np.where(GAPPY.age.isna(), np.nan, value), "value": GAPPY.value})
    model = fitted(SAGALasso(0.01, standardize=True), X, Y["amounts"], sample_weight=WEIGHTS)
    assert model.coef_[0] == 0
    assert (model.coef_[1] != 0) == (value == value)


def test_standardize_leaves_levels_and_indicators_alone():
    matrix = sparse.csr_array(encoder(GAPPY).fit_transform(GAPPY)).toarray()
    scales = np.where(["[" in name for name in NAMES], 1, matrix.std(axis=0))
    expected = fitted(SAGARidge(30), matrix / scales, Y["amounts"]).coef_ / scales
    assert_allclose(fitted(SAGARidge(30, standardize=True), GAPPY, Y["amounts"]).coef_, expected)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("options", [{"alpha": 0}, {"penalty_factor": np.zeros(5)}], ids=str)
@pytest.mark.parametrize("groups", [None, "factors"])
def test_unpenalised_factors_give_contrasts(options, fit_intercept, groups):
    model = SAGALasso(fit_intercept=fit_intercept, feature_groups=groups, **options)
    found = coefficients(fitted(model, CLEAN, Y["amounts"]))
    assert found.pop("cover[full]") == 0
    assert not fit_intercept or found.pop("town[]") == 0
    dummies = pd.get_dummies(CLEAN, prefix_sep="[", dtype=float)
    A = np.c_[dummies[[name.removesuffix("]") for name in found]], np.full(300, fit_intercept)]
    assert_allclose(list(found.values()), np.linalg.lstsq(A, Y["amounts"], None)[0][:-1], **CLOSE)


@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
def test_a_path_ends_in_contrasts(loss):
    model = SAGARegressor(0, loss=loss, l1_ratio=1)
    path = regularization_path(model, CLEAN, Y["counts"], values=[0.1, 1e-3, 0])
    assert_allclose(path.coefs[-1], model.fit(CLEAN, Y["counts"]).coef_, atol=1e-4)


def test_the_user_may_choose_the_reference_level():
    model = SAGARidge(penalty_factor={"town": 0, "town[Lyon]": np.inf})
    found = coefficients(fitted(model, CLEAN, Y["amounts"]))
    assert [name for name, value in found.items() if value == 0] == ["town[Lyon]"]


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_options_by_name(form):
    def entries(default, **named):
        return [named.get(name, named.get(name.split("[")[0], default)) for name in NAMES]

    factors, floors = {"age": 0, "town": 2, "town[Nice]": np.inf}, {"urban": 0.4, "cover": -0.01}
    groups = {"town": "place", "urban": "place"}
    matrix, y = encoder(GAPPY).fit_transform(GAPPY), Y["amounts"]
    lower = entries(-np.inf, **floors, **{"urban[missing]": -np.inf})
    alone = [group or name for group, name in zip(entries(None, **groups), NAMES, strict=True)]
    for by_name, by_position in [
        ({"penalty_factor": form(factors)}, {"penalty_factor": entries(1, **factors)}),
        ({"penalty_factor": [0, 2, 1, 1, 1]}, {"penalty_factor": entries(1, age=0, town=2)}),
        ({"penalty_factor": np.arange(13.0)}, {"penalty_factor": np.arange(13.0)}),
        ({"bounds": (form(floors), None)}, {"bounds": (lower, None)}),
        ({"bounds": form({k: (v, None) for k, v in floors.items()})}, {"bounds": (lower, None)}),
        ({"feature_groups": form(groups)}, {"feature_groups": alone}),
        ({"feature_groups": "factors"}, {"feature_groups": [0, 1, *[2] * 6, 3, 4, 5, 6, 6]}),
    ]:
        ours, theirs = SAGAElasticNet(0.02, **by_name), SAGAElasticNet(0.02, **by_position)
        assert_allclose(fitted(ours, GAPPY, y).coef_, fitted(theirs, matrix, y).coef_, **CLOSE)


def test_options_by_name_on_plain_numbers():
    X = CLEAN[["age", "value", "urban"]]
    for table, key in [(X, "value"), (X.to_numpy(), 1), (X.to_numpy(), "x1")]:
        model = SAGARidge(penalty_factor={key: np.inf}).fit(table, Y["amounts"])
        assert (model.coef_ == 0).tolist() == [False, True, False]


def test_an_offset_column_needs_no_routing():
    offsets, y, model = np.log(CLEAN.value / 20), Y["counts"], SAGARegressor(loss="poisson")
    X, plain = CLEAN.assign(value=offsets), CLEAN.drop(columns="value")
    expected, scores = np.empty(300), []
    for train, test in KFold(3).split(X):
        model.fit(plain.iloc[train], y[train], offset=offsets[train])
        expected[test] = model.predict(plain.iloc[test], offset=offsets[test])
        scores.append(-np.mean((expected[test] - y[test]) ** 2))
    model = clone(model).set_params(offset_column="value")
    assert_allclose(cross_val_predict(make_pipeline(model), X, y, cv=3), expected, **CLOSE)
    options = {"cv": 3, "scoring": "neg_mean_squared_error"}
    search = GridSearchCV(model, {"alpha": [1e-4]}, **options).fit(X, y)
    own = SAGARegressorCV(alphas=[1e-4], l1_ratio=0, loss="poisson", offset_column=2, **options)
    assert_allclose([search.best_score_, own.fit(X, y).scores_.mean()], np.mean(scores), 1e-4)
    assert "value" not in own.coef_names_
    assert own.score(X, y) == pytest.approx(search.best_estimator_.score(X, y))


@pytest.mark.parametrize("columns", [list(GAPPY), ["age", "urban"]], ids=["factors", "numbers"])
@pytest.mark.parametrize(
    ("search", "model", "y", "scoring"),
    [
        (SAGARegressorCV(alphas=[0.01]), SAGAElasticNet(0.01), "amounts", None),
        (SAGARegressorCV(alphas=[0.01]), SAGAElasticNet(0.01), "amounts", "r2"),
        (SAGALogisticRegressionCV(Cs=[1.0]), SAGALogisticRegression(), "classes", "neg_log_loss"),
    ],
)
@pytest.mark.parametrize(
    "options",
    [{"standardize": True, "feature_groups": "factors"}, {"penalty_factor": {"age": 0}}],
    ids=str,
)
def test_each_fold_learns_from_its_training_rows(search, model, y, scoring, columns, options):
    order = GAPPY.sort_values("age").index  # so that the folds' means differ
    X, y = GAPPY.loc[order].reset_index(drop=True), Y[y][order]
    X.loc[:4, "town"] = "Agen"  # in one fold alone
    X, model = X[columns], clone(model).set_params(**options)
    search = clone(search).set_params(cv=KFold(3), scoring=scoring, **options)
    scorer = get_scorer(scoring or "neg_mean_squared_error")
    expected = [
        scorer(fitted(model, X.iloc[train], y[train]), X.iloc[test], y[test])
        for train, test in KFold(3).split(X)
    ]
    search = fitted(search, X, y)
    assert_allclose(search.scores_.ravel(), expected, rtol=1e-4)
    assert_allclose(search.coef_, fitted(model, X, y).coef_, atol=1e-4)


def test_the_other_searches():
    lasso = fitted(SAGALassoCV(alphas=5), GAPPY, Y["amounts"])
    assert_allclose(
        lasso.coef_, fitted(SAGALasso(lasso.alpha_), GAPPY, Y["amounts"]).coef_, **CLOSE
    )
    averaged = fitted(SAGALogisticRegressionCV(Cs=[1.0], refit=False), GAPPY, Y["labels"])
    assert_allclose(averaged.coef_[0], averaged.coefs_paths_.mean(axis=0).ravel()[:-1])
    assert averaged.score(GAPPY, Y["labels"]) > 0.6


def test_a_warning_names_the_level_that_separates():
    with pytest.warns(UserWarning, match=r"separable by column 'town\[Nice\]'"):
        SAGALogisticRegression(penalty=None).fit(CLEAN, Y["labels"] | (CLEAN.town == "Nice"))


@given(
    seed=st.integers(0, 1000),
    sizes=st.lists(st.sampled_from([1, 2, 9, 150]), min_size=1, max_size=3),
    n_numbers=st.sampled_from([0, 1, 3, 4, 40]),
    l1_ratio=st.sampled_from([0, 0.5]),
    loss=st.sampled_from(["squared_error", "poisson"]),
)
def test_any_factors_beside_any_numbers(seed, sizes, n_numbers, l1_ratio, loss):
    rng = np.random.default_rng(seed)
    codes = [(size * rng.random(400) ** rng.choice([2, 300])).astype(int) for size in sizes]
    numbers = rng.normal(rng.choice([0, 100], n_numbers), size=(400, n_numbers))
    X, y = np.column_stack([*codes, numbers]), rng.poisson(1 + codes[0] % 2)
    matrix = np.hstack([*(own[:, None] == np.unique(own) for own in codes), numbers])
    model = SAGARegressor(0.01, l1_ratio=l1_ratio, loss=loss)
    expected = fitted(model, matrix, y).predict(matrix)
    model.set_params(categorical_features=range(len(sizes)))
    assert_allclose(fitted(model, X, y).predict(X), expected, atol=1e-4)


@pytest.mark.parametrize("factor", [0, 1])
def test_a_factor_of_many_levels(factor):
    rng = np.random.default_rng(0)
    levels, x = rng.integers(0, 5000, 20_000), rng.normal(size=20_000)
    y = rng.normal(size=5000)[levels] + 2 * x + rng.normal(size=20_000)
    X = pd.DataFrame({"town": pd.Categorical(levels.astype(str)), "x": x})
    model = SAGARidge(penalty_factor={"town": factor, "x": 0}, tol=1e-12).fit(X, y)
    residuals = pd.Series(y - model.predict(X))
    sums = residuals.groupby(X.town, observed=True).sum()
    assert_array_equal(sums.index, model.categories_["town"])
    assert_allclose([*sums, residuals @ x], [*factor * model.coef_[:-1], 0], atol=2e-2)


@pytest.mark.parametrize("alpha", [0, 1e-3])
@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
def test_the_largest_factor_is_eliminated(loss, alpha):
    rng, n_rows, n_levels = np.random.default_rng(0), 9000, 3000
    frame = pd.DataFrame({"size": rng.normal(1e3, 1, n_rows), "kind": rng.choice([*"abc"], n_rows)})
    frame["town"] = [f"T{row % n_levels:04}" for row in range(n_rows)]
    y, weights = 1 + rng.poisson(np.exp(frame["size"] - 1e3)), rng.uniform(1, 2, n_rows)
    model = SAGARegressor(alpha, loss=loss).fit(frame, y, weights)
    X = encoder(frame).fit_transform(frame.assign(size=frame["size"] - 1e3))
    gradient = X.T @ (weights * (model.predict(frame) - y)) / weights.sum() + alpha * model.coef_
    assert model.solver_ == "newton"
    assert_allclose(gradient, 0, atol=1e-7)
