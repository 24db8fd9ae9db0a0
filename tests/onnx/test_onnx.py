"""An exported graph predicts what the estimator does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sagakit
from tests.problems import base_data

skl2onnx = pytest.importorskip("skl2onnx", exc_type=ImportError)
onnxruntime = pytest.importorskip("onnxruntime")
pd = pytest.importorskip("pandas")
sagakit.onnx.register()

B = base_data()
NAMES = np.array(["low", "middle", "high"])
each_float = pytest.mark.parametrize(("dtype", "atol"), [(np.float32, 1e-4), (np.float64, 1e-6)])


def exported(model, X, **options):
    graph = skl2onnx.to_onnx(model, X[:1], options=options or None)
    return onnxruntime.InferenceSession(graph.SerializeToString()).run(None, {"X": X})


@each_float
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (sagakit.SAGARidge(), np.c_[B.target, B.counts]),
        (sagakit.SAGALasso(0.1, fit_intercept=False), B.target),
        (sagakit.SAGAElasticNet(0.1), B.target),
        (sagakit.SAGARegressor(loss="tweedie"), B.counts),
        (sagakit.SAGARegressor(loss="binomial"), np.minimum(B.counts, 4) / 4),
        (sagakit.SAGARegressor(loss="negative_binomial"), B.counts),
        (sagakit.SAGALassoCV(alphas=3), B.target),
        (make_pipeline(StandardScaler(), sagakit.SAGARegressorCV(loss="poisson")), B.counts),
    ],
    ids=[
        "ridge",
        "lasso",
        "elastic net",
        "tweedie",
        "binomial",
        "negative binomial",
        "cv",
        "pipeline",
    ],
)
def test_regressors(model, y, dtype, atol):
    (predicted,) = exported(model.fit(B.X, y), B.X.astype(dtype))
    assert predicted.dtype == dtype
    assert_allclose(predicted, model.predict(B.X).reshape(len(y), -1), atol=atol)


@each_float
@pytest.mark.parametrize(
    "y",
    [3 * B.labels - 1, B.labels > 0, NAMES[B.labels], NAMES[B.three_labels].astype(object)],
    ids=["numbers", "flags", "names", "three"],
)
@pytest.mark.parametrize("name", ["SAGALogisticRegression", "SAGALogisticRegressionCV"])
def test_classifiers(name, y, dtype, atol):
    model = getattr(sagakit, name)().fit(B.X, y)
    labels, shares = exported(model, B.X.astype(dtype), zipmap=False)
    assert_array_equal(labels, model.predict(B.X))
    assert_allclose(shares, model.predict_proba(B.X), atol=atol)


def test_the_default_map_of_classes_and_raw_scores():
    model = sagakit.SAGALogisticRegression().fit(B.X, NAMES[B.labels]).sparsify()
    X = B.X.astype(np.float32)
    first = exported(make_pipeline(model), X)[1][0]
    assert first == pytest.approx(dict(zip(model.classes_, model.predict_proba(X)[0], strict=True)))
    scores = exported(model, X, zipmap=False, raw_scores=True)[1]
    assert_allclose(scores[:, 1], model.decision_function(X), atol=1e-5)


@pytest.mark.parametrize("y", [3 * B.labels + 5, NAMES[B.three_labels]], ids=["numbers", "names"])
@pytest.mark.parametrize("zipmap", [False, True])
def test_positions_in_place_of_classes(y, zipmap):
    model = sagakit.SAGALogisticRegression().fit(B.X, y)
    positions, _ = exported(model, B.X.astype(np.float32), nocl=True, zipmap=zipmap)
    assert_array_equal(model.classes_[positions], model.predict(B.X))


def on_frame(model, frame, **options):
    graph = skl2onnx.to_onnx(model, frame[:1], options=options or None)
    session = onnxruntime.InferenceSession(graph.SerializeToString())
    pairs = zip(session.get_inputs(), frame, strict=True)
    return session.run(None, {each.name: frame[[name]].to_numpy() for each, name in pairs})


def test_a_frame_of_numbers_alone_or_joined():
    frame = pd.DataFrame(B.X, columns=list("abcde"))
    join = make_column_transformer(("passthrough", list(frame)))
    for model in (sagakit.SAGARidge(), make_pipeline(join, sagakit.SAGARidge())):
        (predicted,) = on_frame(model.fit(frame, B.target), frame)
        assert_allclose(predicted[:, 0], model.predict(frame))


def raw_frames():
    """For the fit; and for prediction, with unseen levels and new gaps."""
    rng, n = np.random.default_rng(0), len(B.X)
    frame = pd.DataFrame(
        {
            "age": np.where(np.arange(n) % 7 == 3, np.nan, B.X[:, 0]),
            "town": ["Nice", *rng.choice(np.array(["Lyon", "", None], object), n - 1)],
            "exposure": B.X[:, 1] / 3,
            "code": rng.choice([3, -1, 2**40 + 1], n),
            "dose": rng.choice([0.1, 2.0, 2.5, np.nan], n),
            "kind": pd.Categorical(rng.choice(["b", "a"], n), ["b", "c", "a"]),
            "flag": B.X[:, 2] > 0,
            "size": B.X[:, 3],
        }
    )
    new = frame.copy()
    new.loc[1, ["town", "code", "dose", "kind", "size"]] = "Metz", 2**40, 2.2, "c", np.nan
    new.loc[2, "kind"] = np.nan
    return frame, new


AS_THEY_COME = {
    "categorical_features": ["town", "code", "dose", "kind"],
    "missing": "indicator",
    "offset_column": "exposure",
}


@pytest.mark.parametrize("y", [B.counts, np.c_[B.counts, B.counts[::-1]]], ids=["one", "two"])
def test_a_regressor_on_a_raw_frame(y):
    frame, new = raw_frames()
    model = sagakit.SAGARegressor(loss="poisson", **AS_THEY_COME).fit(frame, y)
    assert_allclose(on_frame(model, new)[0], model.predict(new).reshape(len(y), -1))


@pytest.mark.parametrize("y", [B.labels, NAMES[B.three_labels]], ids=["two", "three"])
def test_a_classifier_on_a_raw_frame(y):
    frame, new = raw_frames()
    options = AS_THEY_COME | {"offset_column": None} if y.dtype.kind == "U" else AS_THEY_COME
    model = sagakit.SAGALogisticRegression(**options).fit(frame, y)
    labels, shares = on_frame(model, new, zipmap=False)
    assert_array_equal(labels, model.predict(new))
    assert_allclose(shares, model.predict_proba(new), atol=1e-9)


def test_a_frame_of_factors_alone():
    frame = raw_frames()[0][["kind", "code"]]
    model = sagakit.SAGALogisticRegression(categorical_features=[0, 1]).fit(frame, B.labels)
    assert_allclose(on_frame(model, frame, zipmap=False)[1], model.predict_proba(frame), atol=1e-6)


@each_float
def test_factors_and_gaps_in_a_matrix(dtype, atol):
    frame, new = (each[["age", "dose", "exposure", "size"]].to_numpy() for each in raw_frames())
    model = sagakit.SAGARidge(categorical_features=[1], missing="indicator", offset_column=2)
    (predicted,) = exported(model.fit(frame, B.target), new.astype(dtype))
    assert_allclose(predicted[:, 0], model.predict(new), atol=atol)


def test_other_columns_than_the_models_are_refused():
    frame = raw_frames()[0]
    model = sagakit.SAGARidge(**AS_THEY_COME).fit(frame, B.target)
    with pytest.raises(ValueError, match="in the order of the model's columns"):
        skl2onnx.to_onnx(model, frame.iloc[:1, ::-1])
    with pytest.raises(ValueError, match="The model has 8 column"):
        skl2onnx.to_onnx(model, frame.iloc[:1, 1:])
    with pytest.raises(ValueError, match="levels of column 'town' are text"):
        skl2onnx.to_onnx(model, frame[:1].assign(town=1))


def test_several_labels():
    model = sagakit.SAGALogisticRegression().fit(B.X, np.c_[B.labels, B.counts > 1])
    labels, shares = exported(model, B.X, zipmap=False)
    assert_array_equal(labels, model.predict(B.X))
    assert_allclose(shares, model.predict_proba(B.X), atol=1e-9)


def test_a_support_vector_classifier_gives_scores_and_a_cox_model_risks():
    svm = sagakit.SAGALinearSVC(loss="hinge").fit(B.X, NAMES[B.three_labels])
    labels, scores = exported(svm, B.X, zipmap=False)
    assert_array_equal(labels, svm.predict(B.X))
    assert_allclose(scores, svm.decision_function(B.X), atol=1e-9)
    cox = sagakit.SAGACoxRegression().fit(B.X, np.c_[B.counts, B.labels])
    assert_allclose(exported(cox, B.X)[0].ravel(), cox.predict(B.X), atol=1e-9)
