"""A Series given for each feature or target is matched to a data frame's columns by label."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import sagakit
from tests.problems import base_data

pd = pytest.importorskip("pandas")

B = base_data(90, 4)
NAMES = list("abcd")
FRAME = pd.DataFrame(B.X, columns=NAMES)
OPTIONS = {
    "penalty_factor": lambda each: each([0, 1, np.inf, 3]),
    "bounds": lambda each: (each([0.5, -9, -9, -0.01]), each([9, -0.5, 9, 0.01])),
    "feature_groups": lambda each: each(["u", "v", "u", "w"]),
}
CV = {"cv": 2, "l1_ratio": 0.5, "alphas": 3}
MODELS = {
    "lasso": (sagakit.SAGALasso(0.1), B.target),
    "poisson": (sagakit.SAGARegressor(0.1, l1_ratio=0.5, loss="poisson"), B.counts),
    "logistic": (sagakit.SAGALogisticRegression(C=0.1, l1_ratio=0.5), B.labels),
    "softmax": (sagakit.SAGALogisticRegression(C=0.1, l1_ratio=0.5), B.three_labels),
    "lasso cv": (sagakit.SAGALassoCV(alphas=3, cv=2), B.target),
    "poisson cv": (sagakit.SAGARegressorCV(loss="poisson", **CV), B.counts),
    "logistic cv": (sagakit.SAGALogisticRegressionCV(Cs=[0.1, 1], l1_ratios=[1], cv=2), B.labels),
}


def as_frame(library, frame):
    if library == "dask":
        return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
    columns = {name: frame[name].to_numpy() for name in frame}
    module = pytest.importorskip(library)
    return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)


def with_option(model, option, labels=None):
    """With lists, or with Series whose order is not the columns'."""
    each = list if labels is None else lambda values: pd.Series(values, labels).iloc[[1, 2, 3, 0]]
    return clone(model).set_params(**{option: OPTIONS[option](each)}, random_state=0)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("name", MODELS)
def test_every_estimator_in_its_folds_and_final_fit(name, option):
    model, y = MODELS[name]
    found = with_option(model, option, NAMES).fit(FRAME, y)
    expected = with_option(model, option).fit(FRAME, y)
    for attribute in {"coef_", "mse_path_", "coefs_paths_"} & vars(expected).keys():
        assert_allclose(getattr(found, attribute), getattr(expected, attribute))


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize(
    ("library", "labels"),
    [
        *((library, NAMES) for library in ("pandas", "polars", "pyarrow", "dask")),
        *(("pandas", labels) for labels in ([3, 0, 2, 1], [0, 1, 2, 3], [0.5, 1.5, 2.5, 9.0])),
        ("pandas", pd.MultiIndex.from_product([["a", "b"], [1, 2]])),
        ("dask", [2020, 2019, 2018, 2017]),
    ],
)
def test_paths_on_every_kind_of_frame(library, labels, option):
    X = as_frame(library, FRAME.set_axis(labels, axis=1))
    models = [with_option(sagakit.SAGALasso(), option, index) for index in (labels, None)]
    found, expected = (sagakit.regularization_path(m, X, B.target, values=3) for m in models)
    assert_allclose(found.coefs, expected.coefs)


def test_a_training_fold_of_one_class_knows_the_labels():
    rows = np.argsort(B.labels)
    folds = [(rows[:10], rows[10:]), (rows[::2], rows[1::2])]
    lower, upper = OPTIONS["bounds"](lambda values: pd.Series(values, NAMES))
    model = sagakit.SAGALogisticRegressionCV(Cs=[1], cv=folds, bounds=(lower, upper[::-1]))
    coef = model.fit(FRAME, B.labels).coef_[0]
    assert ((lower <= coef) & (coef <= upper)).all()


@pytest.mark.parametrize(
    ("X", "index"),
    [(FRAME, None), (FRAME, [0, 2, 5, 7]), (B.X, list("dcba")), (pd.DataFrame(B.X), list("dcba")),
     (FRAME.set_axis([1, 2, 3, 4], axis=1), None)],
)  # fmt: skip
def test_positions_serve_when_one_side_has_no_names(X, index):
    factors = pd.Series([1, np.inf, 1, 1], index)
    coef = sagakit.SAGARidge(penalty_factor=factors).fit(X, B.target).coef_
    assert (coef == 0).tolist() == [False, True, False, False]


def test_a_default_index_that_could_be_labels_is_positional_with_a_warning():
    model = sagakit.SAGARidge(penalty_factor=pd.Series([1, np.inf, 1, 1]))
    with pytest.warns(UserWarning, match="matched by position"):
        model.fit(FRAME.set_axis([3, 0, 2, 1], axis=1), B.target)
    assert model.coef_[1] == 0


def test_the_labels_of_a_frame_are_not_taken_for_bounds():
    with pytest.raises(ValueError, match="'bounds' parameter"):
        sagakit.SAGARidge(bounds=pd.DataFrame([[-1, 2]] * 4, NAMES)).fit(FRAME, B.target)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("abcz", "X has no column 'z'"),
        ("abca", "labels are repeated"),
        ([0, 1, 2, 3], "X has no columns 1, 2, 3, 0"),
    ],
)
def test_labels_that_do_not_match_are_named(option, labels, message):
    with pytest.raises(ValueError, match=f"{option} is matched.*{message}"):
        with_option(sagakit.SAGALasso(), option, list(labels)).fit(FRAME, B.target)


@pytest.mark.parametrize("library", ["pandas", "polars", "dask"])
def test_the_strength_of_each_target(library):
    X, y = (as_frame(library, f) for f in (FRAME, pd.DataFrame({"u": B.target, "v": B.counts})))
    found = sagakit.SAGARidge(pd.Series({"v": 100, "u": 1}), random_state=0).fit(X, y)
    assert_allclose(found.coef_, sagakit.SAGARidge([1, 100], random_state=0).fit(X, y).coef_)
    with pytest.raises(ValueError, match="y has no column 'w'"):
        sagakit.SAGARidge(pd.Series({"w": 100, "u": 1})).fit(X, y)


@settings(max_examples=settings().max_examples // 2)  # a fit on Dask takes a while
@given(
    st.sampled_from(["lasso", "poisson", "logistic", "softmax"]),
    st.sampled_from(list(OPTIONS)),
    st.permutations(NAMES),
    st.none() | st.permutations(NAMES),
)
def test_predictions_do_not_depend_on_the_order_of_the_columns(name, option, order, later_order):
    """With a later order, the frame is Dask's, and its second partition has that order."""
    model, y = MODELS[name]
    model = with_option(model, option, NAMES).set_params(tol=1e-10)
    X = FRAME[order]
    if later_order is not None:
        dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
        parts = [dask.delayed(part) for part in (X[:40], X[40:][later_order])]
        X = dd.from_delayed(parts, meta=X[:0], verify_meta=False)
    method = "predict_proba" if hasattr(model, "predict_proba") else "predict"
    expected = getattr(clone(model).fit(FRAME, y), method)(FRAME)
    assert_allclose(getattr(model.fit(X, y), method)(X), expected, atol=1e-3)
