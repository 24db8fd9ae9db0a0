"""An estimator pickled by any release loads, predicts and fits again."""

import io
import pickle

import numpy as np
import pytest
from sklearn.base import clone

import sagakit
from tests.estimators.write_pickles import FOLDER, fitted_records


class RecordingUnpickler(pickle.Unpickler):
    def __init__(self, content):
        super().__init__(io.BytesIO(content))
        self.modules = set()

    def find_class(self, module, name):
        self.modules.add(module)
        return super().find_class(module, name)


def test_this_release_has_its_pickles():
    assert (FOLDER / f"{sagakit.__version__}.pkl").exists()


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pkl")), ids=lambda path: path.stem)
def test_pickles_of_every_release(path):
    for record in pickle.loads(path.read_bytes()):
        model, X, y = record["model"], record["X"], record["y"]
        for method, expected in record["outputs"].items():
            result = getattr(model, method)(X)
            if result.dtype.kind == "f":
                np.testing.assert_allclose(result, expected, rtol=1e-10)
            else:
                assert result.tolist() == expected
        if "survival" in record:
            curves = model.predict_survival_function(X, [0, 2])
            np.testing.assert_allclose(curves, record["survival"], rtol=1e-10)
        assert repr(model) == repr(clone(model))
        assert vars(model).keys() >= model.get_params(deep=False).keys()
        coef = model.coef_
        np.testing.assert_allclose(clone(model).fit(X, y).coef_, coef, atol=1e-2)
        np.testing.assert_allclose(model.fit(X, y).coef_, coef, atol=1e-2)


def test_the_first_format_gains_the_strength_as_alpha():
    model = pickle.loads((FOLDER / "0.1.0.pkl").read_bytes())[-1]["model"]
    assert (model.alphas_.tolist(), model.alpha_) == ([10, 1], 1 / model.C_)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_old_pickle_keeps_the_loss_of_its_fit(release):
    records = pickle.loads((FOLDER / f"{release}.pkl").read_bytes())
    records = [record for record in records if hasattr(record["model"], "loss")]
    assert len(records) >= 2
    for record in records:
        model, X, y = record["model"], record["X"], record["y"]
        assert not {"_fitted_power", "_has_log_link"} & vars(model).keys()
        assert model.dispersion == 1
        score = clone(model).fit(X, y).score(X, y)
        model.set_params(loss="poisson" if model.loss == "huber" else "huber", power=1.9)
        np.testing.assert_allclose(model.predict(X), record["outputs"]["predict"], rtol=1e-10)
        assert model.score(X, y) == pytest.approx(score, abs=1e-4)


def test_a_pickle_names_only_public_modules_and_numpy():
    unpickler = RecordingUnpickler(pickle.dumps(fitted_records()))
    unpickler.load()
    others = {module for module in unpickler.modules if module.split(".")[0] != "numpy"}
    assert others == {"sagakit", "sagakit.solvers"}


def test_a_pickle_of_a_later_format_is_refused():
    state = sagakit.SAGALasso().__getstate__()
    state["_pickle_format"] += 1
    with pytest.raises(ValueError, match="Upgrade sagakit"):
        sagakit.SAGALasso().__setstate__(state)
