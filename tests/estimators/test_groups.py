"""The group lasso, the multi-task lasso and grouped softmax."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone
from sklearn.datasets import load_diabetes

from sagakit import SAGAElasticNet, SAGALasso, SAGARegressor, SAGARegressorCV, regularization_path
from sagakit._algorithms import Newton
from sagakit._algorithms.hessians import BlockCoordinateHessian, GroupedHessian
from sagakit._engine import Plan, Stage, planned_by
from sagakit._engine.loop import OuterLoop
from tests.estimators.tables import RAW, ROUTES, TARGETS, WEIGHTS, B, as_dask, make
from tests.plans import on_single_rows
from tests.problems import Objective, dense

GROUPS = ["b", "a", "b", "c", "a"]
SEVERAL = np.c_[B.target, 1e3 + B.counts, B.X[:, 0] ** 2]
ALL_TARGETS = TARGETS | {"softmax": B.three_labels, "several": SEVERAL}
CASES = [*((loss, False) for loss in [*TARGETS, "softmax"]), ("softmax", True), ("several", True)]


def model_for(loss, is_joint, strength=0.02, **options):
    options = {"feature_groups": GROUPS, "joint_outputs": is_joint, "l1_ratio": 1, **options}
    return make(loss.replace("several", "squared_error"), strength, **options)


class GroupObjective(Objective):
    """In plain NumPy, block by block."""

    def __init__(self, model, X, y, weights=None):
        super().__init__(model, X, y, weights)
        labels = np.asarray(model.feature_groups)
        self.groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        self.is_joint = model.joint_outputs

    def losses(self, z):
        if self.y.ndim == 1:
            return super().losses(z)
        return ((z - self.y) ** 2).sum(axis=1) / 2, z - self.y

    def blocks(self, k):
        outputs = [np.arange(k)] if self.is_joint else np.arange(k)[:, None]
        for group in self.groups:
            for some in outputs:
                yield np.ix_(some, group), self.l1[group] * len(group) ** 0.5

    def __call__(self, coef, intercept):
        coef = np.atleast_2d(coef)
        norms = sum(np.linalg.norm(coef[at] * l1) for at, l1 in self.blocks(len(coef)))
        values = self.losses(self.X @ coef.T + intercept)[0]
        return self.shares @ values + norms + (self.l2 * coef**2).sum() / 2

    def violation(self, model):
        coef = np.atleast_2d(dense(model.coef_))
        slopes = self.losses(self.X @ coef.T + model.intercept_)[1] * self.shares[:, None]
        gradient = slopes.T @ (self.X - self.fit_intercept * self.shares @ self.X) + self.l2 * coef
        worst = self.fit_intercept * abs(slopes.sum(axis=0)).max()
        for at, l1 in self.blocks(len(coef)):
            pull, size = -gradient[at] / l1, np.linalg.norm(coef[at] * l1)
            breach = abs(pull - coef[at] * l1 / size).max() if size else np.linalg.norm(pull) - 1
            worst = max(worst, breach)
        return worst


def excess(model, X, y, weights=None):
    """Over a fit whose optimality conditions NumPy confirms."""
    exact = clone(model).set_params(solver="auto", step_size="auto", tol=1e-12, max_iter=1000)
    objective = GroupObjective(model, X, y, weights)
    assert objective.violation(exact.fit(X, y, weights)) < 1e-4
    return 1 - objective.at(exact) / objective.at(model)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.6, "standardize": True}], ids=["l1", "net"])
@pytest.mark.parametrize(("loss", "is_joint"), [CASES[0], *CASES[-4:]])
def test_the_optimum(loss, is_joint, options, route):
    (form, of_route), y = ROUTES[route], ALL_TARGETS[loss]
    model = model_for(loss, is_joint, **options, **of_route).fit(form(RAW), y, WEIGHTS)
    assert excess(model, RAW, y, WEIGHTS) <= model.dual_gap_ + 1e-12 < 2e-6


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, as_dask])
@pytest.mark.parametrize(("loss", "is_joint"), [("logistic", False), *CASES[-3:]])
def test_single_rows(loss, is_joint, form):
    X, y = np.maximum(B.X, 0), ALL_TARGETS[loss]
    with planned_by(on_single_rows):
        model = model_for(loss, is_joint, l1_ratio=0.8, sampling="importance").fit(form(X), y)
    assert (model.converged_, model.solver_) == (True, "svrg")
    assert excess(model, X, y) <= 1e-6


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "solver",
    ["saga", "sag", "svrg", "loopless_svrg", "sarah", "sgd", "gd", "incremental", "dual_averaging"],
)
def test_with_lone_features_the_published_steps_are_the_lassos(solver, form):
    """Each feature's partner is a column of zeros, and its factor makes up for the size."""
    X, common = np.maximum(B.X, 0), {"solver": solver, "step_size": 0.01, "max_iter": 3, "tol": 0}
    plain = SAGALasso(0.1, random_state=0, **common).fit(form(X), B.target)
    grouped = SAGALasso(0.1 / 2**0.5, feature_groups=[*range(5)] * 2, random_state=0, **common)
    grouped.fit(form(np.c_[X, 0 * X]), B.target)
    assert_allclose(grouped.coef_[:5], plain.coef_, atol=1e-12)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@given(
    st.sampled_from(CASES),
    st.sampled_from([0.5, 1]),
    st.sampled_from([1e-3, 0.1]),
    st.sampled_from(["auto", "svrg", "gd"]),
    st.integers(1, 6),
)
def test_the_gap_is_never_below_the_error(case, l1_ratio, strength, solver, max_iter):
    model = model_for(*case, strength, l1_ratio=l1_ratio, solver=solver, max_iter=max_iter)
    y = ALL_TARGETS[case[0]]
    assert excess(model.fit(RAW, y), RAW, y) <= model.dual_gap_ + 1e-12


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_scikit_learns_multi_task_net(l1_ratio):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    Y = np.c_[y, 3 * X[:, 2] + y[::-1], np.log(y)]
    ours = SAGAElasticNet(30, l1_ratio=l1_ratio, joint_outputs=True).fit(X, Y)
    theirs = linear_model.MultiTaskElasticNet(30, l1_ratio=l1_ratio, tol=1e-14, max_iter=10**5)
    theirs = theirs if l1_ratio else linear_model.Ridge(30 * len(X))
    assert_allclose(ours.coef_, theirs.fit(X, Y).coef_, atol=1e-7)
    assert_allclose(ours.intercept_, theirs.intercept_, rtol=1e-7)
    assert np.ndim(ours.n_iter_) == np.ndim(ours.dual_gap_) == 0


def test_scikit_learns_multi_task_cv():
    ours = SAGARegressorCV(alphas=6, joint_outputs=True).fit(B.X, SEVERAL)
    theirs = linear_model.MultiTaskElasticNetCV(alphas=ours.alphas_, tol=1e-12).fit(B.X, SEVERAL)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-6)
    assert_allclose(ours.predict(B.X), theirs.predict(B.X), atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.usefixtures("both_routes")
@pytest.mark.parametrize(
    ("loss", "is_joint"), [("squared_error", False), ("poisson", False), *CASES[-2:]]
)
def test_factors_enter_whole_along_a_wide_path(loss, is_joint):
    codes = np.c_[B.three_labels, np.random.default_rng(0).integers(3, size=(200, 90))]
    codes[::3, 0] = 1
    X, labels = sparse.csr_array(np.eye(3)[codes].reshape(200, -1)), np.arange(273) // 3
    model, y = model_for(loss, is_joint, feature_groups=labels), ALL_TARGETS[loss]
    path = regularization_path(model, X, y, values=6, eps=0.15)
    is_used = abs(path.coefs).reshape(6, -1, 91, 3).max(axis=1) > 1e-12
    assert_array_equal(is_used.any(axis=2), is_used.all(axis=2))
    assert not is_used[0].any()
    assert is_used[1, 0].all()
    model.set_params(**{"alpha": 1.0, path.param_name: path.param_values[-1]})
    model.coef_, model.intercept_ = path.coefs[-1], path.intercepts[-1]
    assert excess(model, X, y) <= 1e-6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("loss", "is_joint"), [("gamma", False), *CASES[-2:]])
def test_with_no_penalty_groups_change_nothing(loss, is_joint):
    y, model = ALL_TARGETS[loss], model_for(loss, is_joint, 0)
    plain = clone(model).set_params(feature_groups=None, joint_outputs=False).fit(RAW, y)
    predict = "predict_proba" if loss == "softmax" else "predict"
    assert_allclose(getattr(model.fit(RAW, y), predict)(RAW), getattr(plain, predict)(RAW), 1e-5)


def test_free_and_left_out_groups():
    model = model_for("poisson", False, 10, penalty_factor=[0, np.inf, 0, 1, np.inf])
    free = SAGARegressor(0, loss="poisson").fit(B.X[:, [0, 2]], B.counts).coef_
    assert_allclose(model.fit(B.X, B.counts).coef_, [free[0], 0, free[1], 0, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_factor": [1, 1, 2, 1, 1]}, "differs in the group 'b'"),
        ({"positive": True}, "feature_groups cannot be combined with positive"),
        ({"joint_outputs": True, "bounds": (0, 1)}, "joint_outputs cannot be combined with bounds"),
        ({"joint_outputs": True, "loss": "huber"}, "only under the squared loss"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        SAGARegressor(l1_ratio=1, feature_groups=GROUPS, **options).fit(B.X, SEVERAL)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"feature_groups": [0, 0, 1]}, {"joint_outputs": True}])
def test_an_area_and_its_square_in_raw_units(options):
    rng = np.random.default_rng(0)
    area, rooms = rng.lognormal(9, 0.8, 500), rng.integers(1, 8, 500)
    X = np.c_[area, area**2, rooms]
    prices = 1e5 + (3 * area + 5000 * rooms)[:, None] + 1e4 * rng.standard_normal((500, 2))
    expected = linear_model.LinearRegression().fit(X / X.std(axis=0), prices)
    model = SAGALasso(**options).fit(X, prices)
    assert_allclose(model.coef_ * X.std(axis=0), expected.coef_, rtol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_amounts_and_their_balance_are_proved_beside_a_factor(l1_ratio):
    rng = np.random.default_rng(5)
    amounts = np.exp(rng.normal(size=(200, 3))) * 10 ** rng.uniform(4, 13, 3)
    levels = rng.integers(5, size=200)
    balance = amounts[:, 0] - amounts[:, 1] + 1e-3 * amounts[:, 1].std() * rng.normal(size=200)
    X = np.c_[amounts, balance, np.eye(5)[levels], rng.normal(size=200)]
    y = (amounts / amounts.std(axis=0)) @ rng.normal(size=3) + levels / 3 + rng.normal(size=200)
    groups = [0, 1, 2, 3, 4, 4, 4, 4, 4, 5]
    model = SAGARegressor(3e-4, l1_ratio=l1_ratio, feature_groups=groups, random_state=0)
    assert model.set_params(max_iter=60).fit(X, y).dual_gap_ <= 1e-6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [7, 12, 21, 24])
def test_a_wide_huber_fit_under_groups_does_not_stall(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(24, 60))
    y = X[:, 0] + 2 * rng.normal(size=24)
    model = model_for("huber", False, epsilon=0.3, feature_groups=np.arange(60) // 2).fit(X, y)
    assert model.converged_
    assert GroupObjective(model, X, y).violation(model) < 1e-3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hessian", [GroupedHessian, BlockCoordinateHessian])
@pytest.mark.parametrize(
    "options",
    [{}, {"l1_ratio": 0.6, "standardize": True}, {"penalty_factor": [1, 0, 1, np.inf, 0]}],
    ids=["l1", "net", "factors"],
)
@pytest.mark.parametrize("loss", ["squared_error", "poisson", "logistic"])
def test_steps_with_no_matrix_on_raw_columns(loss, options, hessian):
    plan, y = Plan([Stage(OuterLoop), Stage(Newton, hessian)]), TARGETS[loss]
    with planned_by(lambda *_: plan):
        model = model_for(loss, False, **options).fit(RAW, y, WEIGHTS)
    assert model.solver_ == hessian.name
    if "penalty_factor" in options:
        exact = clone(model).fit(RAW, y, WEIGHTS)
        assert_allclose(model.coef_, exact.coef_, rtol=0.02)
    else:
        assert excess(model, RAW, y, WEIGHTS) <= model.dual_gap_ + 1e-12 < 2e-6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
def test_a_factor_of_many_levels_needs_no_matrix(loss):
    rng, sizes = np.random.default_rng(0), (5000, 20, 5)
    parts = [sparse.eye(size, format="csr")[rng.zipf(1.2, 6000) % size] for size in sizes]
    X = sparse.hstack(parts, format="csr")
    y = rng.poisson(np.exp(X @ rng.normal(0, 0.3, X.shape[1])))
    model = model_for(loss, False, 1e-5, feature_groups=np.repeat(range(3), sizes)).fit(X, y)
    assert (model.converged_, model.solver_) == (True, "newton_cg")
    slopes = X.T @ (y - model.predict(X)) / len(y)
    for own in np.split(slopes, np.cumsum(sizes)[:-1]):
        assert_allclose(np.linalg.norm(own), 1e-5 * len(own) ** 0.5, rtol=1e-2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("correlation", "solver"), [(0, "newton_cd"), (1, "active_set")])
def test_on_wide_data_sweeps_give_way_to_a_matrix_if_they_crawl(correlation, solver):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 700))
    X += correlation * X.cumsum(axis=1)
    y = X[:, ::70].sum(axis=1) + rng.normal(size=60)
    model = SAGALasso(0.02 if correlation else 0.3, feature_groups=np.arange(700) // 7).fit(X, y)
    assert model.solver_ == solver
    assert excess(model, X, y) <= model.dual_gap_ + 1e-12 <= 1e-6
