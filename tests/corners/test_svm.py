"""The support vector classifier, against liblinear, libsvm and HiGHS."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.feature_selection import SelectFromModel
from sklearn.preprocessing import scale
from sklearn.svm import SVC, LinearSVC

from sagakit import SAGALinearSVC, regularization_path
from sagakit.inference import summary
from tests.corners.programs import linear_program, objective

pytestmark = pytest.mark.filterwarnings("error")

RAW, Y = load_breast_cancer(return_X_y=True)
X, WEIGHTS = scale(RAW), 1.0 + np.arange(len(Y)) % 3
WINE, KINDS = scale(load_wine().data), load_wine().target
LOSSES = "hinge", "squared_hinge"


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 4.0}])
@pytest.mark.parametrize(("X", "y"), [(X, Y), (WINE, KINDS)], ids=["two", "three"])
def test_with_no_intercept_it_is_liblinear(X, y, class_weight, loss):
    theirs = LinearSVC(C=0.1, loss=loss, fit_intercept=False, class_weight=class_weight)
    ours = SAGALinearSVC(**theirs.get_params() | {"tol": 1e-9}).fit(X, y, WEIGHTS[: len(y)])
    if class_weight == "balanced":  # scikit-learn 1.6 would leave the sample weights out of it
        totals = np.bincount(y, WEIGHTS[: len(y)])
        theirs.class_weight = dict(enumerate(totals.mean() / totals))
    theirs.set_params(tol=1e-9, max_iter=10**6, random_state=0).fit(X, y, WEIGHTS[: len(y)])
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert np.array_equal(ours.predict(X), theirs.predict(X))


def test_the_hinge_with_an_intercept_is_libsvm():
    ours = SAGALinearSVC(0.5, loss="hinge").fit(X, Y, WEIGHTS)
    theirs = SVC(C=0.5, kernel="linear", tol=1e-9).fit(X, Y, WEIGHTS)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-3)


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 25)], ids=["tall", "wide"])
def test_the_l1_hinge_on_raw_columns_is_its_linear_program(rows):
    model, data = SAGALinearSVC(loss="hinge", penalty="l1", l1_ratio=1), (RAW[rows], Y[rows])
    assert objective(model.fit(*data), *data) == pytest.approx(linear_program(model, *data), 1e-6)
    assert SelectFromModel(model, prefit=True).get_support().sum() == np.count_nonzero(model.coef_)


@pytest.mark.parametrize("loss", LOSSES)
def test_wide_sparse_rows_take_dual_steps(loss):
    rng = np.random.default_rng(0)
    rows, columns = np.repeat(np.arange(3000), 12), rng.integers(12_000, size=36_000)
    X = sparse.csr_matrix((np.full(36_000, 0.3), (rows, columns)))
    y = X @ rng.standard_normal(X.shape[1]) > 0.3
    ours = SAGALinearSVC(loss=loss, fit_intercept=False, random_state=0).fit(X, y)
    theirs = LinearSVC(loss=loss, fit_intercept=False, tol=1e-8, random_state=0).fit(X, y)
    assert (ours.converged_, ours.solver_) == (True, "sdca")
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=2e-3)
    assert ours.set_params(fit_intercept=True).fit(X, y).converged_


@pytest.mark.parametrize("solver", ["saga", "sag", "svrg"])
def test_the_squared_hinge_runs_under_named_solvers(solver):
    model = SAGALinearSVC(0.01, solver=solver, random_state=0)
    expected = SAGALinearSVC(0.01).fit(WINE, KINDS).coef_
    for step_size in "auto", model.safe_step_size(WINE, KINDS):
        model.set_params(step_size=step_size).fit(WINE, KINDS)
        assert model.solver_ == solver
        np.testing.assert_allclose(model.coef_, expected, atol=2e-3)


@pytest.mark.parametrize("loss", LOSSES)
def test_dask_finds_the_same_model(loss):
    model, blocks = SAGALinearSVC(0.05, loss=loss, l1_ratio=0.5), da.from_array(WINE, (100, -1))
    expected = model.fit(WINE, KINDS).coef_
    np.testing.assert_allclose(model.fit(blocks, KINDS).coef_, expected, atol=2e-3)
    assert model.score(blocks, KINDS) == model.score(WINE, KINDS)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_path_agrees_with_separate_fits(loss):
    model = SAGALinearSVC(loss=loss, l1_ratio=0.9)
    path = regularization_path(model, WINE, KINDS, values=4)
    assert not path.coefs[0].any()
    for C, coef in zip(path.param_values, path.coefs, strict=True):
        np.testing.assert_allclose(coef, model.set_params(C=C).fit(WINE, KINDS).coef_, atol=1e-3)


def test_a_class_with_no_weight_is_never_predicted():
    model = SAGALinearSVC(loss="hinge").fit(WINE, KINDS, KINDS != 1)
    assert set(model.predict(WINE)) == {0, 2}


def test_refusals():
    with pytest.raises(ValueError, match="crammer_singer"):
        SAGALinearSVC(multi_class="crammer_singer").fit(X, Y)
    with pytest.raises(ValueError, match="loss='hinge' has a corner"):
        SAGALinearSVC(loss="hinge", solver="saga").fit(X, Y)
    with pytest.raises(TypeError, match="summary does not take a SAGALinearSVC"):
        summary(SAGALinearSVC().fit(X, Y), X, Y)
