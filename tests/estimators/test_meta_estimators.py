"""Inside scikit-learn's meta-estimators, ours behave as scikit-learn's own models do."""

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import BaggingClassifier, StackingRegressor
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import RFECV, SelectFromModel
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sagakit import (
    SAGALasso,
    SAGALassoCV,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARegressor,
    SAGARidge,
)
from tests.problems import base_data

B = base_data()
TIGHT = {"tol": 1e-12, "random_state": 0}
CLASSIFIERS = SAGALogisticRegression(**TIGHT), LogisticRegression(tol=1e-10, max_iter=1000)
RIDGES = SAGARidge(**TIGHT), Ridge()
LASSOS = SAGALasso(0.1, **TIGHT), Lasso(0.1, tol=1e-12)


@pytest.mark.parametrize("y", [B.labels, B.three_labels], ids=["binary", "softmax"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: CalibratedClassifierCV(model, cv=3),
        OneVsRestClassifier,
        lambda model: BaggingClassifier(model, n_estimators=4, random_state=0),
        lambda model: RFECV(model, cv=3, scoring="neg_log_loss"),
        lambda model: HalvingGridSearchCV(model, {"C": [1e-3, 0.03, 1]}, cv=3, random_state=0),
    ],
    ids=["calibrated", "one-vs-rest", "bagging", "rfecv", "halving"],
)
def test_classifier_wrappers(wrap, y):
    ours, theirs = (wrap(model).fit(B.X, y).predict_proba(B.X) for model in CLASSIFIERS)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_bags_that_miss_a_class():
    y = np.where(np.arange(200) < 2, 2, B.labels)
    bags = BaggingClassifier(CLASSIFIERS[0], n_estimators=8, max_samples=40, random_state=0)
    assert bags.fit(B.X, y).score(B.X, y) > CLASSIFIERS[1].fit(B.X, y).score(B.X, y) - 0.05


@pytest.mark.parametrize(
    "wrap",
    [
        lambda ridge, lasso: StackingRegressor([("a", ridge), ("b", lasso)], ridge, cv=3),
        lambda ridge, _: TransformedTargetRegressor(ridge, func=np.arcsinh, inverse_func=np.sinh),
        lambda _, lasso: RFECV(lasso, cv=3),
    ],
    ids=["stacking", "transformed-target", "rfecv"],
)
def test_regressor_wrappers(wrap):
    ours, theirs = (
        wrap(*pair).fit(B.X, B.target).predict(B.X) for pair in zip(RIDGES, LASSOS, strict=True)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("prefit", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        SAGALasso(0.02),
        SAGALassoCV(alphas=[0.02], cv=2),
        SAGARegressor(0.02, l1_ratio=1),
        SAGALogisticRegression("l1", C=0.3),
        SAGALogisticRegression(l1_ratio=1, C=0.3),
        SAGALogisticRegressionCV(l1_ratios=[1], Cs=[0.3], cv=2),
    ],
    ids=repr,
)
def test_selection_keeps_every_non_zero_coefficient_of_an_l1_model(model, prefit):
    data = base_data(n_features=20)
    fitted = clone(model).set_params(random_state=0).fit(data.X, data.labels)
    sizes = abs(fitted.coef_.ravel())
    selector = SelectFromModel(fitted, prefit=prefit).fit(data.X, data.labels)
    assert (sizes >= sizes.mean()).sum() < np.count_nonzero(sizes) < len(sizes)
    np.testing.assert_array_equal(selector.get_support(), sizes > 0)


@pytest.mark.parametrize("model", [SAGARegressor(), SAGALogisticRegression()], ids=repr)
def test_selection_from_an_l2_model_keeps_those_above_the_mean(model):
    selector = SelectFromModel(model).fit(B.X, B.labels)
    assert selector.threshold_ == pytest.approx(abs(selector.estimator_.coef_).mean())


def test_parallel_search_over_a_pipeline_with_routed_weights():
    weights = np.where(B.labels, 5.0, 1.0)

    def scores(model):
        pipeline = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=True),
            clone(model).set_fit_request(sample_weight=True),
        )
        grid = {f"{pipeline.steps[-1][0]}__C": [1e-3, 1]}
        scorer = get_scorer("neg_log_loss").set_score_request(sample_weight=True)
        search = GridSearchCV(pipeline, grid, scoring=scorer, cv=3, n_jobs=2, error_score="raise")
        search.fit(B.X, B.labels, sample_weight=weights)
        return np.r_[search.cv_results_["mean_test_score"], search.decision_function(B.X)]

    with sklearn.config_context(enable_metadata_routing=True):
        np.testing.assert_allclose(*map(scores, CLASSIFIERS), atol=1e-4)
