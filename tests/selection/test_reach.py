"""A grid given as a count never ends silently short of a clearly better penalty."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_diabetes

from sagakit import (
    SAGALasso,
    SAGALassoCV,
    SAGALogisticRegressionCV,
    SAGARegressorCV,
    SAGARidgeCV,
    regularization_path,
)

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
UNIT = RNG.standard_normal((1500, 6))
Z = UNIT @ [0.2, 0, 0.6, -0.5, 0, 0.4]
RAW = UNIT * [1e6, 1e5, 1, 1, 0.1, 0.01]  # the curve is flat for decades before the best ones enter
Y = {"squared_error": Z + RNG.standard_normal(1500), "poisson": RNG.poisson(np.exp(Z))}


@pytest.mark.parametrize("cv", [None, "loo"])
@pytest.mark.parametrize("l1_ratio", [0, 0.5, [0.5, 1]])
@pytest.mark.parametrize("loss", Y)
def test_an_automatic_grid_reaches_past_a_plateau(loss, l1_ratio, cv):
    model = SAGARegressorCV(alphas=30, loss=loss, l1_ratio=l1_ratio, cv=cv).fit(RAW, Y[loss])
    wide = clone(model).set_params(alphas=np.geomspace(1e6, 1e-12, 60)).fit(RAW, Y[loss])
    assert model.alphas_.shape[-1] == 30
    assert model.mse_path_.mean(axis=-1).min() < 1.003 * wide.mse_path_.mean(axis=-1).min()


def test_a_ridge_makes_its_own_grid():
    model = SAGARidgeCV(25).fit(RAW, Y["squared_error"])
    best = SAGARidgeCV(np.geomspace(1e-6, 1e6, 40)).fit(RAW, Y["squared_error"]).best_score_
    assert model.best_score_ == pytest.approx(best, rel=3e-3)


@pytest.mark.parametrize("X", [load_diabetes().data, UNIT[:442]], ids=["diabetes", "noise"])
def test_a_grid_that_was_enough_stays(X):
    y = load_diabetes().target
    expected = regularization_path(SAGALasso(), X, y).param_values
    assert_allclose(SAGARegressorCV(l1_ratio=1).fit(X, y).alphas_, expected)
    assert_allclose(SAGALassoCV().fit(X, y).alphas_, expected)


def test_a_fixed_end_gives_a_warning_with_its_cure():
    with pytest.warns(UserWarning, match="Lower eps to") as caught:
        model = SAGALassoCV(alphas=20).fit(RAW, Y["squared_error"])
    assert model.alphas_[-1] == pytest.approx(1e-3 * model.alphas_[0])
    eps = float(re.search(r"eps to (\S+),", str(caught[0].message))[1])
    assert (
        model.set_params(eps=eps).fit(RAW, Y["squared_error"]).score(RAW, Y["squared_error"]) > 0.4
    )
    with pytest.warns(UserWarning, match=r"Cs=np.logspace\(-4, \d+, 10\)"):
        SAGALogisticRegressionCV(scoring="neg_log_loss").fit(UNIT * 1e-5, Y["squared_error"] > 0)


@pytest.mark.parametrize("cv", [4, "loo"])
@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
@pytest.mark.parametrize("loss", Y)
def test_several_targets(loss, scoring, cv):
    X, targets = UNIT[:200], np.c_[Y[loss][:200], Y[loss][200:400]]
    model = SAGARegressorCV(alphas=[1, 0.1, 0.01], loss=loss, scoring=scoring, cv=cv, tol=1e-10)
    each = [clone(model).fit(X, y) for y in targets.T]
    assert_allclose(model.fit(X, targets).scores_, (each[0].scores_ + each[1].scores_) / 2, 1e-3)
    assert np.ndim(model.alpha_) == 0
    model.set_params(alpha_per_target=True).fit(X, targets)
    assert_array_equal(model.alpha_, [own.alpha_ for own in each])
    assert model.alpha_[0] < model.alpha_[1]
    assert_allclose(model.coef_, [own.coef_ for own in each], atol=1e-6)


def test_paths_need_not_be_stored():
    y, model = np.digitize(Y["squared_error"], [-1, 1]), SAGALogisticRegressionCV(Cs=[0.01, 1])
    scores = model.fit(UNIT, y).scores_
    assert_array_equal(model.set_params(store_paths=False).fit(UNIT, y).scores_, scores)
    assert not hasattr(model, "coefs_paths_")
