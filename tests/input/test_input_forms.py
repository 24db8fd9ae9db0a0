"""Every container of the same numbers gives the same fit, and comes out unchanged."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

from sagakit import SAGALasso, SAGALassoCV, SAGALogisticRegression, SAGALogisticRegressionCV
from tests.problems import base_data

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(0.5, (60, 8)).astype(float)
COUNTS[::7] = COUNTS[:, 3] = 0
LABELS = (COUNTS @ RNG.standard_normal(8) + RNG.standard_normal(60) > 0).astype(int)
CSR = sparse.csr_array(COUNTS)
B = base_data()


def with_arrays(data, indices, indptr):
    X = CSR.copy()
    X.data, X.indices, X.indptr = data, indices, indptr
    X.has_sorted_indices = X.has_canonical_format = False
    return X


def unsorted():
    rows = np.repeat(np.arange(60), np.diff(CSR.indptr))
    order = np.lexsort((-CSR.indices, rows))
    return with_arrays(CSR.data[order], CSR.indices[order], CSR.indptr.copy())


def duplicated(dtype):
    halves = np.column_stack([CSR.data + 3, np.full(CSR.nnz, -3)]).ravel().astype(dtype)
    return with_arrays(halves, CSR.indices.repeat(2), 2 * CSR.indptr)


def stored_zeros():
    X = sparse.csr_array(COUNTS + 1)
    X.data -= 1
    return X


def unaligned():
    X = np.zeros(COUNTS.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(COUNTS.shape)
    X[:] = COUNTS
    return X


FORMS = {
    "list": COUNTS.tolist,
    "fortran": lambda: np.asfortranarray(COUNTS),
    "strided": lambda: COUNTS.repeat(2, axis=1)[:, ::2],
    "unaligned": unaligned,
    "big-endian": lambda: COUNTS.astype(">f8"),
    **{name: lambda name=name: COUNTS.astype(name) for name in ("uint8", "float16", "object")},
    "csr_matrix": lambda: sparse.csr_matrix(COUNTS),
    **{name: lambda name=name: CSR.asformat(name) for name in ("csc", "coo", "lil", "dok", "bsr")},
    "dia": CSR.todia,
    "int64-indices": lambda: with_arrays(CSR.data, *map(np.int64, (CSR.indices, CSR.indptr))),
    "mixed-indices": lambda: with_arrays(CSR.data, CSR.indices, CSR.indptr.astype(np.int64)),
    "strided-values": lambda: with_arrays(CSR.data.repeat(2)[::2], CSR.indices, CSR.indptr),
    "spare-capacity": lambda: with_arrays(
        np.r_[CSR.data, np.nan], np.r_[CSR.indices, np.int32(99)], CSR.indptr
    ),
    "unsorted": unsorted,
    "duplicates": lambda: duplicated(float),
    "integer-duplicates": lambda: duplicated(np.int8),
    "coo-duplicates": lambda: duplicated(float).tocoo(),
    "stored-zeros": stored_zeros,
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    "model",
    [SAGALogisticRegression(), SAGALasso(0.02, solver="svrg"), SAGALasso(0.02, step_size=0.05)],
    ids=["logistic", "lasso", "numeric-step"],
)
def test_form_of_x(model, name):
    model = clone(model).set_params(tol=1e-12, random_state=0)
    expected = clone(model).fit(COUNTS, LABELS)
    X = FORMS[name]()
    before = pickle.dumps(X)
    model.fit(X, LABELS)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    np.testing.assert_allclose(model.predict(X), expected.predict(COUNTS), atol=1e-4)
    assert pickle.dumps(X) == before


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix])
def test_boolean_x(form):
    model = SAGALogisticRegression(tol=1e-12, random_state=0)
    expected = clone(model).fit((COUNTS > 0).astype(float), LABELS)
    np.testing.assert_allclose(model.fit(form(COUNTS > 0), LABELS).coef_, expected.coef_, atol=1e-5)


def corrupted(format, attribute, position, value):
    X = CSR.asformat(format, copy=True)
    if format == "lil":
        X.rows[1][position] = value
    else:
        getattr(X, attribute)[position] = value
    return X


@pytest.mark.parametrize(
    "fault",
    [
        *((f, "indices", 5, value) for f in ("csr", "csc", "bsr") for value in (-1, 10**9)),
        *((f, "indptr", at, 10**9) for f in ("csr", "csc", "bsr") for at in (0, 2, -1)),
        *(("coo", axis, 5, value) for axis in ("row", "col") for value in (-1, 10**9)),
        ("csr", "indices", 5, 8),
        ("lil", "rows", 0, 10**9),
    ],
    ids=str,
)
def test_broken_sparse_structure_is_refused(fault):
    X = corrupted(*fault)
    fitted = SAGALogisticRegression().fit(COUNTS, LABELS)
    with pytest.raises(ValueError, match=r"indices|indptr|index"):
        fitted.predict(X)
    for model in (SAGALasso(), SAGALassoCV(alphas=[1.0]), SAGALogisticRegressionCV()):
        with pytest.raises(ValueError, match=r"indices|indptr|index"):
            model.fit(X, LABELS)


def peak_bytes_of_fit(model, X, y):
    tracemalloc.start()
    try:
        model.fit(X, y)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", ["array", "csr", "memmap"])
def test_float_input_is_not_copied(form, dtype, tmp_path):
    data = base_data(40_000, 100)
    X = data.X.astype(dtype)
    size = X.nbytes
    if form == "memmap":
        np.save(tmp_path / "X.npy", X)
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    elif form == "csr":
        X = sparse.csr_array(np.where(abs(X) > 0.8, X, 0))
        size = X.data.nbytes + X.indices.nbytes
    model = SAGALogisticRegression(C=0.01, tol=1e-3, random_state=0)
    assert peak_bytes_of_fit(model, X, data.labels) < 0.6 * size


@pytest.mark.parametrize(
    "classes",
    [
        np.array([False, True]),
        np.array([-1, 1]),
        np.array([0.0, 1.0], dtype=np.float32),
        np.array([-128, 5, 127], dtype=np.int8),
        np.array([1.0, 2.0, 7.0]),
        np.array([2**62, 2**62 + 1]),
        np.array([0, 2**63 + 1], dtype=np.uint64),
        np.array(["ham", "spam"]),
        np.array(["a", "b", "c"], dtype=object),
    ],
    ids=str,
)
def test_kinds_of_label(classes):
    codes = B.labels if len(classes) == 2 else B.three_labels
    expected = SAGALogisticRegression(random_state=0).fit(B.X, codes)
    model = SAGALogisticRegression(random_state=0).fit(B.X, classes[codes])
    assert model.classes_.dtype == classes.dtype
    np.testing.assert_array_equal(model.classes_, classes)
    np.testing.assert_array_equal(model.predict(B.X), classes[expected.predict(B.X)])


@pytest.fixture(params=["pandas", "polars"])
def frame(request):
    """A table with a float, a boolean and a nullable column, and its labels as categories."""
    library = pytest.importorskip(request.param)
    columns = {"size": B.X[:, 0], "flag": B.X[:, 1] > 0, "count": np.arange(200) % 3}
    names = np.array(["no", "yes"])[B.labels].tolist()
    X = library.DataFrame(columns)
    if request.param == "pandas":
        X = X.astype({"flag": "boolean", "count": "Int64"})
        y = library.Series(names, dtype="category")
    else:
        y = library.Series(names, dtype=library.Categorical)
    if not hasattr(StandardScaler().fit(X), "feature_names_in_"):
        pytest.skip(f"this scikit-learn cannot read the column names of this {request.param}")
    return library, X, y, np.column_stack(list(columns.values()))


def test_data_frames(frame):
    _, X, y, numbers = frame
    model = SAGALogisticRegression(random_state=0).fit(X, y)
    expected = SAGALogisticRegression(random_state=0).fit(numbers, B.labels)
    assert model.feature_names_in_.tolist() == ["size", "flag", "count"]
    assert model.classes_.tolist() == ["no", "yes"]
    np.testing.assert_allclose(model.predict_proba(X), expected.predict_proba(numbers))
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[["flag", "size", "count"]])
    with pytest.warns(UserWarning, match="feature names"):
        model.predict(numbers)
    assert not hasattr(model.fit(numbers, y), "feature_names_in_")


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ([1, None], "NaN, in column 'other'.*SimpleImputer"),
        (["a", "b"], "not numeric in column 'other'.*categorical_features"),
    ],
)
def test_frames_with_missing_values_or_text(frame, column, cause):
    library = frame[0]
    X = library.DataFrame({"size": [0.5, 1.5], "other": column})
    if library.__name__ == "pandas":
        X = X.convert_dtypes()
    with pytest.raises(ValueError, match=cause):
        SAGALasso(categorical_features=None).fit(X, [0.0, 1.0])


def test_a_frame_with_dates():
    pandas = pytest.importorskip("pandas")
    X = pandas.DataFrame({"size": [0.5, 1.5], "day": pandas.to_datetime(["2020-01-01"] * 2)})
    with pytest.raises(ValueError, match=r"column 'day'.*dates as numbers"):
        SAGALasso().fit(X, [0.0, 1.0])


def test_documents_get_a_short_error():
    with pytest.raises(ValueError, match="TfidfVectorizer") as caught:
        SAGALogisticRegression().fit(["some words " * 1000] * 2, [0, 1])
    assert len(str(caught.value)) < 300


def test_a_frame_of_sparse_columns():
    pandas = pytest.importorskip("pandas")
    X = pandas.DataFrame(COUNTS, columns=list("abcdefgh")).astype(pandas.SparseDtype(float, 0))
    # Older scikit-learn hands the frame over dense, so the two fits agree only to their tolerance.
    model = SAGALasso(0.02, tol=1e-12, random_state=0)
    np.testing.assert_allclose(
        clone(model).fit(X, LABELS).predict(X), model.fit(CSR, LABELS).predict(CSR), atol=1e-8
    )
