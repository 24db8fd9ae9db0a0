"""Inputs on which stochastic solvers are known to go wrong, all at default settings."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from sagakit import SAGALasso, SAGALogisticRegression, SAGARegressor, SAGARidge
from tests.problems import Objective, assert_optimal, base_data, fit_quietly

B = base_data()
N = len(B.X)


@pytest.fixture(params=[np.asarray, sparse.csr_matrix], ids=["dense", "csr"])
def form(request):
    return request.param


@pytest.fixture(params=["saga", "sag", "svrg"])
def common(request):
    return {"solver": request.param, "random_state": 0}


@pytest.fixture(params=["logistic", "softmax", "ridge", "lasso"])
def case(request, common):
    return {
        "logistic": (SAGALogisticRegression(**common), B.labels),
        "softmax": (SAGALogisticRegression(**common), B.three_labels),
        "ridge": (SAGARidge(**common), B.target),
        "lasso": (SAGALasso(0.1, **common), B.target),
    }[request.param]


class TestWeights:
    @pytest.mark.parametrize("weight", [100.0, 1e-4])
    def test_all_large_or_all_small(self, case, form, weight):
        model, y = case
        assert_optimal(model, form(B.X), y, np.full(N, weight))

    def test_one_heavy_row_is_the_same_as_its_copies(self, case, form):
        model, y = case
        weights = np.r_[1000, np.ones(N - 1, dtype=int)]
        assert_optimal(model, form(B.X), y, weights)
        X_repeated, y_repeated = B.X.repeat(weights, axis=0), y.repeat(weights)
        repeated = assert_optimal(clone(model), form(X_repeated), y_repeated)
        objective = Objective(model, X_repeated, y_repeated)
        assert objective.at(model) == pytest.approx(objective.at(repeated), rel=model.tol)

    def test_balancing_a_very_rare_class(self, common, form):
        X = base_data(1000).X
        model = SAGALogisticRegression(class_weight="balanced", **common)
        assert_optimal(model, form(X), np.arange(1000) < 3)

    def test_class_weight_leaves_the_callers_weights_alone(self, form):
        weights = np.linspace(0.5, 2, N)
        model = SAGALogisticRegression(class_weight={0: 5, 1: 0.5}, random_state=0)
        assert_optimal(model, form(B.X), B.labels, weights)
        np.testing.assert_array_equal(weights, np.linspace(0.5, 2, N))

    @pytest.mark.parametrize("absent", [0, 1, 2])
    @pytest.mark.parametrize("class_weight", [None, "balanced", "zero"])
    def test_one_of_three_classes_has_none(self, common, form, class_weight, absent):
        keep = B.three_labels != absent
        model = SAGALogisticRegression(class_weight=class_weight, **common)
        if class_weight == "zero":
            model.set_params(class_weight={absent: 0}).fit(form(B.X), B.three_labels)
        else:
            model.fit(form(B.X), B.three_labels, sample_weight=keep)
        probabilities = model.predict_proba(B.X)
        assert model.converged_
        assert probabilities[:, absent].max() < 1e-12
        # Two softmax rows, w / 2 and -w / 2, pay half the l2 penalty of one logistic row w.
        pair = SAGALogisticRegression(C=2, tol=1e-12, random_state=0)
        pair.set_params(class_weight="balanced" if class_weight == "balanced" else None)
        expected = pair.fit(B.X[keep], B.three_labels[keep]).predict_proba(B.X)
        np.testing.assert_allclose(np.delete(probabilities, absent, axis=1), expected, atol=2e-3)

    @pytest.mark.parametrize("y", [B.labels, B.three_labels], ids=["binary", "softmax"])
    @pytest.mark.parametrize("present", [0, 1])
    def test_only_one_class_has_any(self, y, present):
        model = SAGALogisticRegression().fit(B.X, y, sample_weight=y == present)
        np.testing.assert_allclose(model.predict_proba(B.X)[:, present], 1)

    def test_a_weightless_class_without_an_intercept(self):
        model = SAGALogisticRegression(fit_intercept=False, random_state=0)
        model.fit(B.X, B.three_labels, sample_weight=B.three_labels != 1)
        objective = Objective(model, B.X, B.three_labels, B.three_labels != 1)
        assert objective.at(model) == pytest.approx(objective.minimum(), rel=model.tol)


class TestScale:
    @pytest.mark.parametrize(
        "X",
        [B.X * [1e4, 1, 1, 1, 1], B.X + 100, np.vstack([1000 * B.X[:1], B.X[1:]])],
        ids=["column", "offset", "row"],
    )
    def test_of_x(self, case, form, X):
        model, y = case
        assert_optimal(model, form(X), y)

    @pytest.mark.parametrize("unit", [1e-6, 1e9])
    def test_of_y(self, common, form, unit):
        plain = SAGALasso(0.1, **common).fit(form(B.X), B.target)
        scaled = assert_optimal(SAGALasso(0.1 * unit, **common), form(B.X), B.target * unit)
        np.testing.assert_allclose(scaled.coef_ / unit, plain.coef_, atol=1e-6)

    def test_timestamps_beside_one_hot_columns(self, case, form):
        model, y = case
        seconds = 1.7e9 + np.round(3e6 * B.X[:, 0])
        one_hot = np.eye(6)[np.digitize(B.X[:, 2], [-1, -0.5, 0, 0.5, 1])]
        assert_optimal(model, form(np.column_stack([seconds, one_hot])), y)


class TestEarlyStop:
    def test_an_epoch_that_draws_only_the_empty_row(self, common, form):
        y = np.array([-1.0, 0.0, 1.0])
        model = SAGARegressor(0.5, l1_ratio=0.3, fit_intercept=False, **common)
        found = [
            model.set_params(random_state=s).fit(form(y[:, None]), y).coef_ for s in range(100)
        ]
        np.testing.assert_allclose(found, 0.508197, atol=1e-3)

    def test_only_the_intercept_moves(self, common, form):
        y = np.argsort(np.argsort(B.target)) >= N - 20
        model = SAGALogisticRegression(C=1e-3, l1_ratio=1, **common).fit(form(B.X), y)
        assert not model.coef_.any()
        assert model.intercept_[0] == pytest.approx(np.log(1 / 9), abs=1e-4)

    def test_slow_progress_on_nearly_separable_classes(self, common, form):
        X, y = (part[:100] for part in load_iris(return_X_y=True))
        X = X / X.max()
        model = assert_optimal(SAGALogisticRegression("l1", C=1e4, **common), form(X), y)
        assert Objective(model, X, y).at(model) * model.C * len(y) == pytest.approx(112.1132)
        assert np.count_nonzero(model.coef_) == 1

    def test_a_narrow_valley(self, common, form):
        rng = np.random.default_rng(1)
        X = B.X.copy()
        X[:, 1] = X[:, 0] + 0.03 * rng.standard_normal(N)
        y = X @ [5, -5, 1, 1, 1] + rng.standard_normal(N)
        assert_optimal(SAGARidge(1e-3, **common), form(X), y)


class TestSparseIntercept:
    def test_counts(self, common, form):
        y = np.arange(100) % 2
        X = np.random.default_rng(0).poisson(np.where(y, 0.2, 0.1)[:, None], (100, 300))
        model = assert_optimal(SAGALogisticRegression(**common), form(X), y)
        assert model.intercept_[0] < -4

    def test_far_from_the_origin(self, common, form):
        assert_optimal(SAGARidge(**common), form(B.X + 5), B.target + 100)


class TestWarmStart:
    def test_a_second_fit_ends_at_once(self, case, form):
        model, y = case
        first = model.set_params(warm_start=True).fit(form(B.X), y).coef_.copy()
        assert np.max(model.fit(form(B.X), y).n_iter_) <= 1
        np.testing.assert_allclose(model.coef_, first, atol=2e-3)

    def test_one_epoch_from_the_optimum_stays_there(self, case, form):
        model, y = case
        best = model.set_params(warm_start=True, tol=1e-14).fit(form(B.X), y).coef_.copy()
        fit_quietly(model.set_params(tol=0, max_iter=1), form(B.X), y)
        np.testing.assert_allclose(model.coef_, best, atol=1e-6)

    def test_other_data(self, case, form):
        model, y = case
        model.set_params(warm_start=True).fit(form(B.X * 1e-3), y)
        assert_optimal(model, form(B.X[::-1] * 1e3 + 50), y)
        assert_optimal(model, form(B.X[:, :3]), y)
        assert_optimal(model.set_params(fit_intercept=False), form(B.X[:, :3]), y)

    def test_another_number_of_classes(self, common):
        model = SAGALogisticRegression(warm_start=True, **common)
        for y in (B.labels, B.three_labels, B.labels):
            np.testing.assert_array_equal(model.fit(B.X, y).coef_, clone(model).fit(B.X, y).coef_)

    def test_a_class_that_regains_its_weight(self):
        model = SAGALogisticRegression(warm_start=True, random_state=0)
        model.fit(B.X, B.three_labels, sample_weight=B.three_labels > 0)
        assert_optimal(model, B.X, B.three_labels)

    def test_a_start_at_which_the_loss_overflows(self):
        model = SAGARegressor(loss="poisson", warm_start=True, random_state=0).fit(B.X, B.counts)
        assert_optimal(model, B.X * 1e4, B.counts)

    def test_a_start_that_new_constraints_forbid(self):
        model = SAGALasso(0.01, warm_start=True, random_state=0).fit(B.X, B.target).sparsify()
        model.set_params(positive=True, penalty_factor=[np.inf, 1, 1, 1, np.inf])
        assert_optimal(model, B.X, B.target)
        assert model.coef_.min() == model.coef_[0] == model.coef_[4] == 0


class TestDegenerate:
    @pytest.mark.parametrize("level", [0.0, 0.1, 1e6])
    @pytest.mark.parametrize("make", [SAGARidge, SAGALasso, SAGARegressor])
    def test_constant_y(self, make, level, common, form):
        model = make(**common).fit(form(B.X), np.full(N, level))
        assert model.converged_
        assert np.max(model.n_iter_) <= 1
        np.testing.assert_allclose(model.predict(B.X), level, rtol=1e-12)

    @pytest.mark.parametrize("value", [0.0, 1.0])
    def test_constant_x(self, case, form, value):
        model, y = case
        assert_optimal(model, form(np.full_like(B.X, value)), y)
        assert np.max(model.n_iter_) <= 1
        np.testing.assert_allclose(model.coef_, 0, atol=1e-12)

    @pytest.mark.parametrize("make", [SAGARidge, SAGALasso])
    def test_one_row(self, make, common, form):
        model = make(**common).fit(form(B.X[:1]), [3.0])
        assert model.converged_
        np.testing.assert_allclose(model.predict(B.X), 3.0)

    @pytest.mark.parametrize("columns", [[2], [2, 2, 0, 0, 0]], ids=["one", "duplicates"])
    def test_columns(self, case, form, columns):
        model, y = case
        assert_optimal(model, form(B.X[:, columns]), y)

    def test_duplicate_columns_without_a_penalty(self, common, form):
        model = SAGARegressor(0.0, **common).fit(form(B.X[:, [0, 0, 1, 2, 2]]), B.target)
        expected = SAGARegressor(0.0, tol=1e-12, **common).fit(B.X[:, :3], B.target)
        assert model.converged_
        np.testing.assert_allclose(
            model.predict(B.X[:, [0, 0, 1, 2, 2]]), expected.predict(B.X[:, :3]), atol=1e-2
        )

    @pytest.mark.parametrize("cuts", [[0], [-0.5, 0.5]], ids=["binary", "softmax"])
    def test_separable_classes_without_a_penalty(self, common, form, cuts):
        y = np.digitize(B.X[:, 0], cuts)
        with pytest.warns(ConvergenceWarning, match="separable"):
            model = SAGALogisticRegression(None, **common).fit(form(B.X), y)
        assert np.isfinite(model.coef_).all()
        assert model.n_iter_[0] < model.max_iter
        assert model.score(B.X, y) == 1


class TestPenaltyFactors:
    def test_all_zero_is_least_squares(self, common, form):
        model = SAGALasso(penalty_factor=np.zeros(5), **common)
        assert_optimal(model, form(B.X), B.target)
        expected = np.linalg.lstsq(np.c_[B.X, np.ones(N)], B.target, rcond=None)[0]
        np.testing.assert_allclose(model.coef_, expected[:-1], atol=2e-3)

    @pytest.mark.parametrize("left_out", [[0, 2, 4], [0, 1, 2, 3, 4]], ids=["some", "all"])
    def test_infinite_leaves_a_feature_out(self, case, form, left_out):
        model, y = case
        model.set_params(penalty_factor=np.where(np.isin(range(5), left_out), np.inf, 1))
        assert not assert_optimal(model, form(B.X), y).coef_[..., left_out].any()

    def test_infinite_also_when_there_is_no_penalty(self):
        model = SAGARegressor(0.0, penalty_factor=[1, np.inf, 1, 1, 1], random_state=0)
        assert assert_optimal(model, B.X, B.target).coef_[1] == 0


@pytest.mark.parametrize("task", ["logistic", "ridge", "lasso"])
def test_float32_stops_at_its_precision_floor(task, common, form):
    data = base_data(2000)
    X = data.X.astype(np.float32)
    model, y = {
        "logistic": (SAGALogisticRegression(), data.labels),
        "ridge": (SAGARidge(), data.target),
        "lasso": (SAGALasso(0.1), data.target),
    }[task]
    assert_optimal(model.set_params(tol=1e-8, **common), form(X), y, slack=1e-6)
    assert model.coef_.dtype == np.float32
    assert np.max(model.n_iter_) < 100


@pytest.mark.parametrize("seed", range(12))
def test_wide_and_nearly_equal_columns_with_uneven_weights_are_fitted_exactly(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((40, 1)) + 1e-3 * rng.standard_normal((40, 60))
    y, weights = rng.standard_normal(40), rng.lognormal(0, 2, 40)
    model = SAGARegressor(0, fit_intercept=False).fit(X, y, weights)
    np.testing.assert_allclose(model.coef_, np.linalg.lstsq(X, y, None)[0], atol=1e-2)
