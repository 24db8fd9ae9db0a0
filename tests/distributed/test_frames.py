"""X, y and the weights of a data frame stay paired through shuffles."""

import numpy as np
import pytest

from sagakit import SAGALassoCV, SAGARidge
from tests.distributed.blocks import dask

pd, dd = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
workers = pytest.importorskip("sagakit._data.dask.workers")
NAMES = list("abc")
SHUFFLES = {
    "set_index": lambda frame: frame.set_index("key"),
    "shuffle": lambda frame: frame.shuffle("key", shuffle_method="disk"),
    "merge": lambda frame: frame.merge(
        dd.from_pandas(pd.DataFrame({"key": range(50), "other": 0}), npartitions=4), broadcast=False
    ),
    "unseeded": lambda frame: frame.map_partitions(lambda part: part.sample(frac=1)),
}


def table(n_rows=4000):
    """The rows of no weight would spoil the fit."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=NAMES)
    frame = frame.assign(key=rng.integers(50, size=n_rows), w=rng.integers(2, size=n_rows))
    return dd.from_pandas(frame.assign(y=frame[NAMES] @ [1, 2, 3] * frame.w), npartitions=8)


def assert_paired(frame, y=None):
    X, y = frame[NAMES], frame["y"] if y is None else y
    model = SAGARidge(1e-6).fit(X, y, frame["w"])
    np.testing.assert_allclose(model.coef_, [1, 2, 3], atol=1e-3)
    assert model.score(X, y, frame["w"]) > 0.999
    return model


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("memory", [1e12, 0])
@pytest.mark.parametrize("shuffle", SHUFFLES)
def test_rows_stay_paired(shuffle, memory, monkeypatch):
    monkeypatch.setattr(workers, "installed_memory", lambda: memory)
    with dask.config.set(scheduler="threads"):
        assert_paired(SHUFFLES[shuffle](table()))


def test_y_in_other_partitions_and_folds():
    frame = SHUFFLES["set_index"](table())
    assert_paired(frame, frame["y"].repartition(npartitions=3))
    model = SAGALassoCV(alphas=[1e-6], cv=2).fit(frame[NAMES], frame["y"], frame["w"])
    assert model.mse_path_.max() < 1e-4


def test_partitions_that_only_seem_to_match():
    frame = table().compute()
    lazy = dd.from_pandas(frame, npartitions=2)
    assert_paired(lazy, dd.from_pandas(frame["y"], chunksize=3000))


def test_a_shuffle_that_y_does_not_share_draws_a_warning():
    frame = SHUFFLES["shuffle"](table())
    for X, y in ((frame[NAMES].values, frame["y"].values), (frame[NAMES], frame["y"].compute())):
        with pytest.warns(UserWarning, match="same Dask shuffle"):
            SAGARidge().fit(X, y)


@pytest.mark.parametrize("shuffle", SHUFFLES)
def test_lazy_predictions_line_up_in_both_documented_ways(shuffle):
    frame = SHUFFLES[shuffle](table())
    model, kept = assert_paired(frame), frame.persist()
    rows = kept.compute()
    np.testing.assert_allclose(model.predict(kept[NAMES]).compute(), model.predict(rows[NAMES]))
    rows = frame.map_partitions(
        lambda part: part.assign(guess=model.predict(part[NAMES]))
    ).compute()
    np.testing.assert_allclose(rows["guess"], model.predict(rows[NAMES]))
