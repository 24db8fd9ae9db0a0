"""Batches approach the fit on all their rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier

from sagakit import SAGAElasticNet, SAGALasso, SAGALogisticRegression, SAGARegressor, SAGARidge
from sagakit._updating import curvature

pytestmark = pytest.mark.filterwarnings("error")

RNG, N = np.random.default_rng(0), 3000
UNIT = RNG.standard_normal((N, 5)) + 0.5 * RNG.standard_normal((N, 1))
X = UNIT * [1, 1e3, 0.1, 10, 1] + [0, 1e6, 0, 2000, 0]
Z = UNIT @ [0.5, -0.4, 0.3, 0, 0.2]
TARGETS = {
    "squared_error": 100 + Z + RNG.standard_normal(N),
    "huber": Z + RNG.standard_t(2, N),
    "poisson": RNG.poisson(np.exp(Z - 1)),
    "gamma": RNG.gamma(2, 500 * np.exp(Z)),
    "tweedie": RNG.poisson(np.exp(Z - 1)) * RNG.gamma(2, 50, N),
    "negative_binomial": RNG.poisson(RNG.gamma(1, np.exp(Z))),
    "binomial": RNG.binomial(3, 1 / (1 + np.exp(-Z))) / 3,
    "logistic": np.where(RNG.logistic(size=N) < Z, "yes", "no"),
    "softmax": np.digitize(Z + RNG.logistic(size=N), [-1, 1]),
}
WEIGHTS, OFFSET = RNG.integers(1, 4, N) / 2, RNG.normal(0, 0.2, N)


def streamed(model, X, y, batches, **columns):
    classes = {"classes": np.unique(y)} if is_classifier(model) else {}
    for rows in batches:
        own = {name: values[rows] for name, values in columns.items()}
        model.partial_fit(
            X.iloc[rows] if hasattr(X, "iloc") else X[rows], y[rows], **classes, **own
        )
    return model


def model_of(loss, alpha=1e-3, **options):
    if loss in ("logistic", "softmax"):
        return SAGALogisticRegression(alpha=alpha * N, **options)
    return SAGARegressor(alpha, loss=loss, **options)


def cut(count, start=0):
    return np.array_split(np.arange(start, N), count)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "model",
    [
        SAGARidge(30),
        SAGARidge(fit_intercept=False),
        SAGARegressor(0),
        SAGALasso(0.03),
        SAGALasso(0.03, standardize=True, penalty_factor=[0, 1, np.inf, 1, 2]),
        SAGAElasticNet(0.03, feature_groups=[0, 1, 0, 2, 2], standardize=True),
        SAGARidge(bounds=([0.6, -1, 0, 0, -1], 1)),
    ],
    ids=str,
)
def test_least_squares_is_exact_in_any_order(model, form):
    y, columns = TARGETS["squared_error"], {"sample_weight": WEIGHTS, "offset": OFFSET}
    batches = np.split(np.argsort(y), [1, 3, *range(200, N, 200)])
    found = streamed(clone(model), form(X), y, batches, **columns)
    expected = clone(model).set_params(tol=1e-12).fit(X, y, **columns)
    assert_allclose(found.predict(X), expected.predict(X), rtol=1e-9)
    assert_array_equal(found.coef_ == 0, expected.coef_ == 0)
    assert found.history_["objective"][-1] == pytest.approx(expected.history_["objective"][-1])
    assert not found.dual_gap_ > 1e-6


@given(st.lists(st.integers(1, 59), unique=True, max_size=6), st.sampled_from([0.0, 0.5, 1.0]))
def test_any_cuts_and_several_targets(cuts, l1_ratio):
    Y, model = np.c_[Z, TARGETS["huber"]][:60], SAGAElasticNet(0.05, l1_ratio=l1_ratio)
    found = streamed(clone(model), UNIT, Y, np.split(np.arange(60), sorted(cuts)))
    assert_allclose(found.coef_, model.fit(UNIT[:60], Y).coef_, atol=1e-8)
    assert (found.dual_gap_ < 1e-9).all()


@pytest.mark.parametrize("has_matrix", [True, False])
@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("loss", TARGETS)
def test_every_loss_comes_close(loss, l1_ratio, has_matrix, monkeypatch):
    if not has_matrix:
        monkeypatch.setattr(curvature, "LARGEST_EXACT", 0)
        monkeypatch.setattr(curvature, "_LARGEST_IF_NOT_EXACT", 0)
    y, model = TARGETS[loss], model_of(loss, 0.01, l1_ratio=l1_ratio, standardize=True)
    found, expected = streamed(clone(model), X, y, cut(10)), model.fit(X, y)
    errors = (found.coef_ - expected.coef_) * X.std(axis=0)
    assert np.abs(errors).max() < (0.02 if has_matrix else 0.06)
    assert found.score(X, y) == pytest.approx(expected.score(X, y), abs=0.01)
    assert np.isnan(found.dual_gap_) or (has_matrix and loss == "squared_error")


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize("loss", ["squared_error", "poisson", "logistic", "softmax"])
def test_it_goes_on_from_a_fit(loss, size):
    y, model = TARGETS[loss], model_of(loss, l1_ratio=0.5)
    expected = clone(model).fit(UNIT, y).coef_
    before = np.linalg.norm(model.fit(UNIT[:2700], y[:2700]).coef_ - expected)
    streamed(model, UNIT, y, cut(300 // size, 2700))
    assert np.linalg.norm(model.coef_ - expected) < 0.4 * before
    assert_allclose(model.fit(UNIT, y).coef_, expected, atol=1e-5)
    assert "_past" not in vars(model)


@pytest.mark.parametrize("loss", ["poisson", "logistic", "softmax", "binomial"])
def test_first_batches_of_one_class_or_no_event(loss):
    y, model = TARGETS[loss], model_of(loss)
    first = np.flatnonzero(y == np.unique(y)[0])[:6]
    streamed(model, UNIT, y, [first[:1], first[1:]])
    assert np.isfinite(model.intercept_).all()
    streamed(model, UNIT, y, np.array_split(np.delete(np.arange(N), first), 8))
    assert_allclose(model.coef_, clone(model).fit(UNIT, y).coef_, atol=0.02)


def test_a_frame_may_bring_new_levels_and_gaps():
    frame = pd.DataFrame({"size": UNIT[:, 0], "town": RNG.choice(["b", "d"], N), "age": UNIT[:, 1]})
    frame.loc[1000::3, "town"], frame.loc[2000::5, "town"] = "a", None
    frame.loc[1500::7, "size"] = np.nan
    y = TARGETS["squared_error"] + (frame.town == "a").to_numpy()
    for alpha in (0, 1e-3):
        model = SAGARegressor(alpha, missing="indicator")
        found, expected = streamed(clone(model), frame, y, cut(6)), model.fit(frame, y)
        assert_array_equal(found.coef_names_, expected.coef_names_)
        assert_allclose(found.predict(frame), expected.predict(frame), atol=1e-3 if alpha else 1e-8)


def test_the_state_survives_a_pickle_and_does_not_grow():
    y, batches = TARGETS["logistic"], cut(6)
    model = streamed(SAGALogisticRegression(), X, y, batches[:2])
    content = pickle.dumps(model)
    assert b"sagakit._" not in content
    loaded, model = (streamed(own, X, y, batches[2:]) for own in (pickle.loads(content), model))
    assert_array_equal(loaded.coef_, model.coef_)
    assert abs(len(pickle.dumps(model)) - len(content)) < 100


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"X": X[:9, :3]}, {}, "expecting 5 features"),
        ({"X": X[:9] * np.nan}, {}, "NaN"),
        ({"y": np.full(9, "maybe")}, {}, "'maybe', which is not in classes"),
        ({"y": np.eye(9)}, {}, "several labels"),
        ({"classes": ["no", "yes", "maybe"]}, {}, "but it was"),
        ({"sample_weight": np.zeros(9)}, {}, "zero for every sample"),
        ({}, {"fit_intercept": False}, "has changed"),
        ({}, {"class_weight": "balanced"}, "cannot balance"),
    ],
)
def test_a_refused_batch_changes_nothing(changes, options, cause):
    y = TARGETS["logistic"]
    model = streamed(SAGALogisticRegression(), X, y, cut(20)[:1]).set_params(**options)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=cause):
        model.partial_fit(**{"X": X[:9], "y": y[:9]} | changes)
    assert pickle.dumps(model) == before


def test_other_refusals():
    with pytest.raises(ValueError, match="classes must be passed"):
        SAGALogisticRegression().partial_fit(X, TARGETS["logistic"])
    with pytest.raises(ValueError, match="not negative"):
        SAGARegressor(loss="poisson").partial_fit(X, Z)
    with pytest.raises(ValueError, match="1 column"):
        SAGARidge().partial_fit(X, Z).partial_fit(X, UNIT)
