"""Changes to the data whose effect on the coefficients theory gives. No other solver is needed."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import BaseEstimator, clone, is_classifier

from sagakit import SAGALogisticRegression, SAGARegressor

pytestmark = pytest.mark.filterwarnings("error")
LOSSES = ("squared_error", "huber", "poisson", "logistic", "softmax")
magnitudes = st.integers(-30, 30).map(lambda power: 10.0**power)
seeds = st.integers(0, 2**16).map(np.random.default_rng)


class Case(NamedTuple):
    model: BaseEstimator
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    form: type

    def __repr__(self):
        return f"Case({self.model!r}, {self.form.__name__} of shape {self.X.shape})"

    def coef(self, **parameters):
        model = clone(self.model).set_params(**parameters)
        coef = model.fit(self.form(self.X), self.y, self.weights).coef_
        return coef - coef.mean(axis=0) if len(coef) > 1 and coef.ndim == 2 else coef


@st.composite
def cases(draw, losses=LOSSES, l1_ratios=(0, 0.5, 1), fit_intercept=(True, False)):
    """Problems with one optimum, whose penalty may be anything from slight to dominant."""
    rng, loss = draw(seeds), draw(st.sampled_from(losses))
    n, d = rng.integers(60, 150), rng.integers(1, 7)
    X = rng.standard_normal((n, d)) * (rng.random((n, d)) < rng.choice([0.5, 1]))
    signal = X @ rng.standard_normal(d) / d**0.5 + rng.standard_normal(n)
    l1_ratio = draw(st.sampled_from(l1_ratios))
    strength = 10.0 ** draw(st.integers(-4, -1 if l1_ratio else 8))
    if loss in ("logistic", "softmax"):
        y = np.digitize(signal, np.quantile(signal, [0.4] if loss == "logistic" else [0.3, 0.6]))
        model = SAGALogisticRegression(C=1 / (n * strength))
    else:
        y = signal if loss != "poisson" else rng.poisson(3 * np.exp(np.tanh(signal)))
        model = SAGARegressor(strength, loss=loss)
    model.set_params(
        l1_ratio=l1_ratio,
        solver=draw(st.sampled_from(["saga", "sag", "svrg"])),
        fit_intercept=draw(st.sampled_from(fit_intercept)),
        positive=draw(st.sampled_from([False, False, True])),
        random_state=0,
    )
    weights = rng.integers(1, 4, n) if draw(st.booleans()) else np.ones(n, dtype=int)
    return Case(model, X, y, weights, draw(st.sampled_from([np.array, sparse.csr_array])))


def assert_same(coef, expected):
    """A gap of 1e-6 times what the features gain leaves about 1e-3 of the coefficients."""
    assert np.linalg.norm(coef - expected) <= 1e-2 * np.linalg.norm(expected)


@given(cases(LOSSES[:2], (0, 1), [True]), magnitudes, st.integers(0, 15))
def test_shifting_y(case, unit, digits):
    offset = unit * 10.0**digits
    far = case.y * unit + offset
    units = {"epsilon": unit, "alpha": case.model.alpha * unit**case.model.l1_ratio}
    assert_same(case._replace(y=far).coef(**units), case._replace(y=far - offset).coef(**units))


@given(cases(fit_intercept=[True]), st.integers(0, 13))
def test_shifting_a_column(case, digits):
    shift = np.eye(case.X.shape[1])[0] * 10.0**digits
    far = case.X + shift
    assert_same(case._replace(X=far).coef(), case._replace(X=far - shift).coef())


@given(cases(l1_ratios=(0, 1)), st.lists(magnitudes, min_size=6, max_size=6))
def test_changing_the_units_of_columns(case, units):
    units = np.array(units[: case.X.shape[1]])
    factors = units ** (2 - case.model.l1_ratio)
    assert_same(case._replace(X=case.X * units).coef(penalty_factor=factors) * units, case.coef())


@given(cases(LOSSES[:2], l1_ratios=(0, 1)), magnitudes)
def test_changing_the_units_of_y(case, unit):
    alpha, epsilon = case.model.alpha * unit**case.model.l1_ratio, case.model.epsilon * unit
    assert_same(
        case._replace(y=case.y * unit).coef(alpha=alpha, epsilon=epsilon) / unit, case.coef()
    )


@given(cases(["poisson"], fit_intercept=[True]), magnitudes)
def test_changing_the_units_of_counts(case, unit):
    assert_same(case._replace(y=case.y * unit).coef(alpha=case.model.alpha * unit), case.coef())


@given(cases(), magnitudes)
def test_changing_the_units_of_weights(case, unit):
    penalty = {"C": case.model.C / unit} if is_classifier(case.model) else {}
    assert_same(case._replace(weights=case.weights * unit).coef(**penalty), case.coef())


@given(cases(), st.sampled_from([1e-30, 1, 9999, 1e30, 1e300]), seeds)
def test_adding_rows_of_no_weight(case, size, rng):
    places = rng.integers(len(case.y), size=5)
    y = case.y[:5] if is_classifier(case.model) else size * rng.normal(size=5)
    padded = case._replace(
        X=np.insert(case.X, places, size * rng.normal(size=(5, case.X.shape[1])), axis=0),
        y=np.insert(case.y.astype(y.dtype), places, y),
        weights=np.insert(case.weights, places, 0),
    )
    assert_same(padded.coef(), case.coef())


@given(cases(["huber"]), st.integers(3, 30), st.integers(1, 8), seeds)
def test_moving_huber_outliers_further_out(case, digits, count, rng):
    signs = rng.choice([-1, 1], count)
    near, far = (np.r_[signs * size, case.y[count:]] for size in (1e3, 10.0**digits))
    assert_same(case._replace(y=far).coef(), case._replace(y=near).coef())


@given(cases(), seeds)
def test_permuting_and_repeating_rows(case, rng):
    rows = rng.permutation(np.arange(len(case.y)).repeat(case.weights))
    assert_same(case._replace(X=case.X[rows], y=case.y[rows], weights=None).coef(), case.coef())


@given(cases(LOSSES[3:]), seeds)
def test_relabelling_classes(case, rng):
    order = rng.permutation(case.y.max() + 1)
    coef = case._replace(y=np.array(["a", "b", "c"])[order[case.y]]).coef(positive=False)
    restored = coef[order] if len(order) > 2 else coef * (order[1] - order[0])
    assert_same(restored, case.coef(positive=False))
