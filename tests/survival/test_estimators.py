"""The Cox estimators as a user meets them. The values of R are those of survival 3.8."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, UndefinedMetricWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, StratifiedKFold
from sklearn.utils import estimator_checks

from sagakit import SAGACoxRegression, SAGACoxRegressionCV, SAGARegressor, regularization_path
from sagakit.inference import summary
from tests.survival.likelihood import cohort, denominators, negative_log_likelihood

pytestmark = pytest.mark.filterwarnings("error")

X, Y, MORE = cohort()
RISK_SETS = {name: MORE[name] for name in ("entry", "strata")}
CLUSTERS = np.arange(len(X)) // 3
# coxph(Surv(entry, time, event) ~ X + strata(s) + offset(o), weights = w, ties = ...)
FROM_R = {
    "efron": {
        "coef": [0.9079777398, -0.478759836, -0.1891135992, -0.007665535097],
        "naive": [0.1677824072, 0.1416376752, 0.1054719959, 0.1222924343],
        "robust": [0.2074495922, 0.1728204104, 0.1404725292, 0.1503139734],
        "cluster": [0.2317065897, 0.1731067217, 0.1215324188, 0.1700049078],
        "aic": 653.0341514,
    },
    "breslow": {
        "coef": [0.8739829102, -0.4565609445, -0.1810986972, 0.005328905918],
        "naive": [0.1679285607, 0.1406529147, 0.1050590099, 0.1212447782],
        "robust": [0.1971276453, 0.1658590127, 0.1350540486, 0.1445059281],
        "cluster": [0.2161218949, 0.165241271, 0.1195214381, 0.1611055809],
        "aic": 673.3383507,
    },
}


def unpenalised(**parameters):
    return SAGACoxRegression(0, **parameters)


@pytest.mark.parametrize("ties", FROM_R)
def test_the_table_is_that_of_r(ties):
    model, expected = unpenalised(ties=ties).fit(X, Y, **MORE), FROM_R[ties]
    np.testing.assert_allclose(model.coef_, expected["coef"], rtol=1e-7)
    options = {"naive": {}, "robust": {"cov_type": "HC0"}, "cluster": {"clusters": CLUSTERS}}
    for name, own in options.items():
        table = summary(model, X, Y, **MORE, **own)
        np.testing.assert_allclose(table.std_errors, expected[name], rtol=1e-6)
    assert table.names.tolist() == ["x0", "x1", "x2", "x3"]
    assert table.aic == pytest.approx(expected["aic"])
    np.testing.assert_allclose(table.to_frame(exponentiate=True).estimate, np.exp(model.coef_))


@pytest.mark.parametrize("ties", FROM_R)
def test_survival_follows_breslows_baseline(ties):
    model, times = unpenalised(ties=ties).fit(X, Y, **MORE), np.array([30, 0.5, 7, 7.5])
    lines, shares, _ = denominators(Y, "breslow", MORE["sample_weight"], **RISK_SETS)
    risks, failed = np.exp(X @ model.coef_ + MORE["offset"]), Y[:, 1] > 0
    is_past = (Y[failed, :1] <= times) & (MORE["strata"][:, None] == MORE["strata"][failed])[
        ..., None
    ]
    expected = np.exp(-risks[:, None] * (shares / (lines @ risks) @ is_past))
    found = model.predict_survival_function(X, times, MORE["strata"], offset=MORE["offset"])
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("names", [(), ("entry",), ("entry", "strata", "sample_weight")])
def test_the_score_is_the_share_of_concordant_pairs(names):
    model, given = unpenalised().fit(np.sign(X), Y), {name: MORE[name] for name in names}
    risks, (times, events) = model.predict(np.sign(X)).round(10), Y.T
    weights, strata = given.get("sample_weight", np.ones(len(X))), given.get("strata", 0 * times)
    outlasts = (times > times[:, None]) | ((times == times[:, None]) & (events == 0))
    is_there = (given.get("entry", -1) < times[:, None]) & (strata == strata[:, None])
    pairs = np.outer(events * weights, weights) * (outlasts & is_there)
    expected = np.sum(pairs * (1 + np.sign(risks[:, None] - risks)) / 2) / pairs.sum()
    assert model.score(np.sign(X), Y, **given) == pytest.approx(expected, rel=1e-12)


def test_a_score_without_pairs_warns():
    with pytest.warns(UndefinedMetricWarning, match="no event has another row"):
        assert np.isnan(unpenalised().fit(X, Y).score(X, Y * [1, 0]))


def test_the_forms_of_y_and_a_frame():
    expected = unpenalised().fit(np.c_[X, MORE["strata"] == "b", MORE["strata"] == "c"], Y).coef_
    frame = pd.DataFrame(X, columns=list("pqrs")).assign(site=MORE["strata"])
    structured = np.rec.fromarrays([Y[:, 1] > 0, Y[:, 0]], names="status, days")
    for y in structured, pd.DataFrame({"time": Y[:, 0], "event": Y[:, 1] > 0}), Y.tolist():
        model = unpenalised().fit(frame, y)
        np.testing.assert_allclose(model.coef_, np.insert(expected, 4, 0), atol=1e-8)
    search = GridSearchCV(SAGACoxRegression(), {"alpha": [0.01, 1]}, cv=2).fit(frame, structured)
    assert search.best_score_ > 0.6


def test_columns_far_from_zero_change_nothing():
    near, far = (
        unpenalised().fit(X + origin, Y, entry=MORE["entry"]) for origin in (0, [1e6, 0, 0, 0])
    )
    np.testing.assert_allclose(far.coef_, near.coef_, atol=1e-7)
    expected = near.predict_survival_function(X, [5, 15])
    found = far.predict_survival_function(X + np.array([1e6, 0, 0, 0]), [5, 15])
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_under_breslows_rule_weights_are_copies():
    counts, model = np.arange(len(X)) % 3, SAGACoxRegression(0.01, ties="breslow")
    copied = clone(model).fit(X.repeat(counts, 0), Y.repeat(counts, 0))
    np.testing.assert_allclose(model.fit(X, Y, counts).coef_, copied.coef_, rtol=1e-7)


def test_a_column_that_the_strata_determine_has_no_effect():
    wider, strata = np.c_[X, MORE["strata"] == "a"], MORE["strata"]
    model = unpenalised().fit(wider, Y, strata=strata)
    expected = np.append(unpenalised().fit(X, Y, strata=strata).coef_, 0)
    np.testing.assert_allclose(model.coef_, expected, atol=1e-7)
    with pytest.warns(UserWarning, match="no figures for .*x4"):
        assert np.isnan(summary(model, wider, Y, strata=strata).std_errors[4])


@pytest.mark.parametrize("extra", [[1 - Y[:, 1]], [X[:, 0] ** 2, X[:, 0] ** 2 + 1 - Y[:, 1]]])
def test_a_monotone_likelihood_is_named(extra):
    wider = np.column_stack([X, *extra])
    with pytest.warns(ConvergenceWarning, match="separable by columns? [45].*monotone likelihood"):
        model = unpenalised().fit(wider, Y)
    assert not model.converged_
    with pytest.raises(ValueError, match="monotone likelihood"):
        summary(model, wider, Y)
    assert SAGACoxRegression().fit(wider, Y).converged_


def test_a_stratum_without_events_is_named():
    strata = np.where(np.cumsum(Y[:, 1] == 0) * (Y[:, 1] == 0) % 5 == 1, "quiet", "other")
    with pytest.warns(UserWarning, match="1 of the 2 strata had no event with weight: 'quiet'"):
        model = unpenalised().fit(X, Y, strata=strata)
    np.testing.assert_allclose(
        model.coef_, unpenalised().fit(X[strata == "other"], Y[strata == "other"]).coef_
    )
    assert (model.predict_survival_function(X, [9], "quiet") == 1).all()
    with pytest.raises(ValueError, match="stratum 'new' was not seen"):
        model.predict_survival_function(X, [9], "new")
    with pytest.raises(ValueError, match="fitted with strata"):
        model.predict_survival_function(X, [9])


@pytest.mark.parametrize("kind", [SAGACoxRegression, SAGACoxRegressionCV])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y * [1, 0]}, "no event"),
        ({"sample_weight": 1 - Y[:, 1]}, "no event in any row that has weight"),
        ({"entry": np.where(np.arange(120) == 7, Y[:, 0], 0)}, "entry must be before.* row 7"),
        ({"y": Y[:, ::-1]}, "seem to be swapped"),
        ({"y": Y[:, 0]}, r"two columns, \(time, event\)"),
        ({"y": Y * [np.nan, 1]}, "NaN"),
        ({"strata": [None] * 120}, "strata has missing labels"),
        ({"strata": [1, 2]}, "inconsistent numbers"),
        ({"X": da.from_array(X)}, "does not run on Dask"),
    ],
)
def test_refusals(kind, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        (model := kind()).fit(**{"X": X, "y": Y} | arguments)
    assert vars(model) == vars(kind())


def test_further_refusals():
    with pytest.raises(ValueError, match="cv='loo' does not take the cox loss"):
        SAGACoxRegressionCV(cv="loo").fit(X, Y)
    with pytest.raises(ValueError, match="entry and strata are for a Cox model"):
        regularization_path(SAGARegressor(), X, Y[:, 0], strata=MORE["strata"])
    with pytest.raises(ValueError, match="the objective is"):
        summary(unpenalised().fit(X, Y, **RISK_SETS), X, Y)
    wide, y, _ = cohort(30, 40)
    with pytest.raises(ValueError, match="twice as many events as coefficients"):
        summary(SAGACoxRegression(0.1, l1_ratio=1).fit(wide, y), wide, y)


def test_a_fold_scores_what_its_rows_add_to_the_likelihood():
    splits, alphas = list(GroupKFold(3).split(X, groups=CLUSTERS)), [0.2, 0.01]
    search = SAGACoxRegressionCV(alphas=alphas, cv=GroupKFold(3)).fit(X, Y, groups=CLUSTERS, **MORE)
    (train, test), gains = splits[1], []
    for alpha in alphas:
        own = {name: values[train] for name, values in MORE.items()}
        coef = SAGACoxRegression(alpha, l1_ratio=0.5).fit(X[train], Y[train], **own).coef_
        losses = [
            negative_log_likelihood(
                (X @ coef + MORE["offset"])[rows],
                *denominators(Y[rows], "efron", *(MORE[n][rows] for n in MORE if n != "offset")),
            )[0]
            for rows in (train, slice(None))
        ]
        gains.append(2 * np.subtract(*losses) / MORE["sample_weight"][test].sum())
    assert np.diff(search.scores_[:, 1]) == pytest.approx(np.diff(gains), rel=1e-6)
    final = SAGACoxRegression(search.alpha_, l1_ratio=0.5).fit(X, Y, **MORE)
    curves = [m.predict_survival_function(X, [8], MORE["strata"]) for m in (search, final)]
    np.testing.assert_allclose(*curves, rtol=1e-6)
    assert np.isfinite(summary(search, X, Y, **MORE).std_errors).all()


@pytest.mark.parametrize("cv", [30, StratifiedKFold(3)])
def test_a_search_is_sound_on_folds_of_two_rows(cv):
    search = SAGACoxRegressionCV(alphas=6, l1_ratio=1, cv=cv).fit(X[:60], Y[:60])
    assert np.isfinite(search.scores_).all()
    assert search.coef_[0] > 0.3 > -0.3 > search.coef_[1]


class OnAnyTarget:
    """scikit-learn's checks pass one column, which stands here for times that all are events."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y if y is None else self._as_times(y), sample_weight)

    def score(self, X, y):
        return super().score(X, self._as_times(y))

    @staticmethod
    def _as_times(y):
        return np.column_stack([np.asarray(y), np.ones(len(np.asarray(y)))])


class Checked(OnAnyTarget, SAGACoxRegression):
    pass


class CheckedCV(OnAnyTarget, SAGACoxRegressionCV):
    pass


@pytest.mark.filterwarnings("default")
@estimator_checks.parametrize_with_checks(
    [Checked(0.01, ties="breslow"), CheckedCV(alphas=[1, 0.1], cv=2, ties="breslow")]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
