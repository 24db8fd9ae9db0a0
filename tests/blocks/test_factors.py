"""Dask frames with text and gaps give the model of the frame in memory."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sagakit import SAGALogisticRegressionCV, SAGARegressor, SAGARegressorCV, SAGARidge
from tests.frames.tables import frame_of, policies, targets

pytestmark = pytest.mark.filterwarnings("error")

COLUMNS = policies(has_gaps=True)
# Sorted, so that no partition has all the towns, and one has only gaps there.
X = frame_of(COLUMNS).sort_values("town").assign(value=lambda frame: frame.value / 50)
Y = {kind: values[X.index] for kind, values in targets(COLUMNS).items()}
X = X.reset_index(drop=True)
OPTIONS = {"missing": "indicator", "offset_column": "value", "tol": 1e-10, "random_state": 0}


def partitions(form):
    lazy = dd.from_pandas(X, npartitions=3).repartition(divisions=[0, 100, 290, 299])
    if form == "unknown":
        return lazy.astype({"town": "category"})
    return lazy.categorize(["cover"]) if form == "known" else lazy


@pytest.mark.parametrize("form", ["text", "unknown", "known"])
def test_a_fit_and_its_predictions(form):
    model, weights = SAGARegressor(0.01, loss="poisson", **OPTIONS), np.arange(300) % 3
    expected, lazy = clone(model).fit(X, Y["counts"], weights), partitions(form)
    model.fit(lazy, Y["counts"], weights)
    found, wanted = (dict(zip(m.coef_names_, m.coef_, strict=True)) for m in (model, expected))
    assert found == pytest.approx(wanted, abs=1e-4)
    assert_allclose(model.predict(lazy).compute(), expected.predict(X), atol=1e-4)
    assert model.score(lazy, Y["counts"]) == pytest.approx(model.score(X, Y["counts"]))


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (SAGARegressorCV(alphas=[0.1, 0.01], standardize=True), "amounts"),
        (SAGALogisticRegressionCV(Cs=[0.1, 1], scoring="neg_log_loss"), "labels"),
    ],
)
def test_searches(model, y):
    model, lazy = clone(model).set_params(cv=2, **OPTIONS), partitions("text")
    expected = clone(model).fit(X, Y[y])
    assert_allclose(model.fit(lazy, Y[y]).scores_, expected.scores_, rtol=1e-4)
    assert model.score(lazy, Y[y]) == pytest.approx(expected.score(X, Y[y]), 1e-4)


def test_an_array_with_codes_and_gaps():
    array = np.c_[X.age, np.arange(300) // 70]
    model = SAGARidge(categorical_features=[1], missing="indicator", tol=1e-10)
    expected, lazy = clone(model).fit(array, Y["amounts"]), da.from_array(array, (100, 2))
    found = model.fit(lazy, Y["amounts"]).predict(lazy).compute()
    assert_allclose(found, expected.predict(array), atol=1e-5)


def test_gaps_are_counted_over_all_partitions():
    with pytest.raises(ValueError, match=rf"column 'town' \({X.town.isna().sum()} cells"):
        SAGARidge().fit(partitions("text")[["town"]], Y["amounts"])
