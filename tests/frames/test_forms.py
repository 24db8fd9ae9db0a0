"""Frames as people have them give the model of a clean one, or a message that says what to do."""

import datetime
import enum
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sagakit import SAGARidge
from tests.frames.tables import COVERS, TOWNS, frame_of, policies, targets

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("error")

COLUMNS = policies(has_gaps=True)
X, Y = frame_of(COLUMNS), targets(COLUMNS)["amounts"]
SHUFFLED = ["Nice", "Oslo", "Lyon", "", "Metz [57]", "Brest"]
Cover = enum.Enum("Cover", COVERS)


def fit(X, y=Y, **options):
    return SAGARidge(**{"missing": "indicator"} | options).fit(X, y)


def objects(gap):
    cells = np.empty((300, 5), object)
    for row, column in np.ndindex(cells.shape):
        value = list(COLUMNS.values())[column][row]
        cells[row, column] = gap if value is None else value
    return pd.DataFrame(cells, columns=list(COLUMNS), dtype=object)


def arrow(**changes):
    return pa.table(COLUMNS | changes)


def chunks_of_town():
    parts = COLUMNS["town"][:100], COLUMNS["town"][100:]
    return pa.chunked_array([pa.array(part).dictionary_encode() for part in parts])


FORMS = {
    "None": lambda: objects(None),
    "NaN": lambda: objects(np.nan),
    "NA": lambda: objects(pd.NA),
    "masked": lambda: objects(np.ma.masked),
    "nullable": lambda: pd.DataFrame(COLUMNS).convert_dtypes(),
    "pandas on Arrow": lambda: arrow(town=chunks_of_town()).to_pandas(types_mapper=pd.ArrowDtype),
    "categories": lambda: X.astype({"town": "category", "cover": "category"}),
    "another order": lambda: X.astype({"town": pd.CategoricalDtype(SHUFFLED)}),
    "Python's Enum": lambda: X.assign(cover=[Cover[name] for name in X.cover]),
    "decimals": lambda: X.assign(value=list(map(Decimal, X.value))),
    "sparse": lambda: X.astype({"urban": pd.SparseDtype(float, 0)}),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "polars categories": lambda: pl.DataFrame(COLUMNS).cast({pl.String: pl.Categorical}),
    "polars Enum": lambda: pl.DataFrame(COLUMNS).cast({"town": pl.Enum(SHUFFLED)}),
    "Arrow": arrow,
    "Arrow dictionaries": lambda: arrow(town=chunks_of_town()),
    "Arrow batch": lambda: arrow().to_batches()[0],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_one_model(form):
    clean, table = fit(X), FORMS[form]()
    model = fit(table)
    expected = dict(zip(clean.coef_names_, clean.coef_, strict=True))
    assert dict(zip(model.coef_names_, model.coef_, strict=True)) == pytest.approx(expected)
    assert_allclose(model.predict(X), clean.predict(X))
    assert_allclose(clean.predict(table), clean.predict(X))


@pytest.mark.parametrize("form", FORMS)
def test_missing_cells_are_counted(form):
    counts = ", ".join(str(X[name].isna().sum()) for name in ("age", "town", "urban"))
    cause = rf"columns 'age', 'town', 'urban' \({counts} cells\).*missing='indicator'"
    with pytest.raises(ValueError, match=cause):
        fit(FORMS[form](), missing="error")
    with pytest.raises(ValueError, match=cause):
        fit(frame_of(policies()), missing="error").predict(FORMS[form]())


@pytest.mark.parametrize("form", ["another order", "polars Enum", "polars categories"])
def test_the_order_of_the_levels(form):
    expected = TOWNS if "categories" in form else [town for town in SHUFFLED if town != "Oslo"]
    assert fit(FORMS[form]()).categories_["town"].tolist() == [*expected, None]


@pytest.mark.parametrize("labels", [[4, 3, 2, 1, 0], [0, "a[b]", ("c", 1), 2.5, "a"]], ids=str)
def test_names_of_any_type(labels):
    table = X.set_axis(pd.Index(labels, tupleize_cols=False), axis=1)
    model = fit(table, penalty_factor={labels[1]: 3})
    assert_allclose(model.predict(table), fit(X, penalty_factor={"town": 3}).predict(X))
    assert list(model.categories_) == [labels[1], labels[4]]
    assert model.coef_names_[4] == f"{labels[1]}[Lyon]"
    with pytest.raises(ValueError, match="another order"):
        model.predict(table.iloc[:, ::-1])


@pytest.mark.parametrize("factors", [["code"], [1], [-1], [False, True], np.array([1])], ids=str)
@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_numbers_as_levels(library, factors):
    codes = [2**60 + 1, 2**60, 7] * 100
    model = fit(library({"x": Y, "code": codes}), categorical_features=factors)
    assert model.categories_["code"].tolist() == [7, 2**60, 2**60 + 1]
    effects = model.coef_[1:] + model.intercept_
    for new in ([7, 8], [7.0, np.nan], ["7", "word"]):
        predicted = model.predict(library({"x": [0, 0], "code": new}))
        assert_allclose(predicted, [effects[0], model.intercept_])


def test_postcodes():
    codes = pd.Series(["01000", "75001", "69002"] * 100)
    model = fit(pd.DataFrame({"code": codes.astype("category")}))
    assert model.coef_names_.tolist() == ["code[01000]", "code[69002]", "code[75001]"]
    predicted = model.predict(pd.DataFrame({"code": codes}))
    assert_allclose(model.predict(pd.DataFrame({"code": codes.astype(int)})), predicted)
    mixed = pd.DataFrame({"code": [*codes[:151], 75001, *codes[152:]]})
    assert_allclose(fit(mixed, categorical_features=["code"]).predict(mixed), predicted)


@pytest.mark.parametrize("dtype", [str, "category"])
def test_numbers_in_disguise_stay_numbers(dtype):
    table = pd.DataFrame({"n": np.arange(300) % 7})
    with pytest.warns(UserWarning, match="column 'n'.*categorical_features"):
        model = SAGARidge().fit(table.astype(dtype), Y)
    assert_allclose(model.predict(table.astype(dtype)), fit(table).predict(table))
    assert_allclose(fit(table.astype(dtype), categorical_features=None).coef_, model.coef_)


def test_days_as_levels_are_the_same_in_each_library():
    days = [datetime.date(2020, 1, 1 + row % 3) for row in range(300)]
    model = fit(pd.DataFrame({"day": pd.to_datetime(days)}), categorical_features=["day"])
    assert model.coef_names_[0] == "day[2020-01-01]"
    expected = np.tile(model.coef_ + model.intercept_, 100)
    assert_allclose(model.predict(pl.DataFrame({"day": days})), expected)


def test_a_level_called_missing():
    model = fit(pd.DataFrame({"a": ["missing", None] * 150}))
    assert model.coef_names_.tolist() == ["a[missing]", "a[<missing>]"]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ([datetime.date(2020, 1, 1)] * 300, "'odd', which holds dates.*dates as numbers"),
        (["1.5", "n/a", "2,3"] * 100, "'odd' of X is text that holds mostly numbers.*'2,3'"),
        (["?"] * 200 + list(map(str, range(100))), r"mostly numbers, but also '\?'"),
        ([f"P{row}" for row in range(300)], "'odd' of X has 300 levels.*categorical_features"),
        ([[1], [2]] * 150, "'odd', which holds values of the type"),
        ([np.inf, 1.0] * 150, r"infinity.*'odd' \(150 cells\)"),
        (["inf", "1"] * 150, r"infinity.*'odd' \(150 cells\)"),
    ],
)
def test_what_is_ambiguous(library, column, cause):
    with pytest.raises(ValueError, match=cause):
        fit(library({"town": COLUMNS["town"], "odd": column}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"categorical_features": ["town"]}, "column 'cover', which holds '.*categorical_features"),
        ({"categorical_features": None}, "not numeric in column 'town'"),
        ({"categorical_features": ["twon"]}, "names 'twon', but X has no such column"),
        ({"categorical_features": [5]}, "names 5, but"),
        ({"categorical_features": [True]}, "each of 5 columns"),
        ({"categorical_features": "town"}, "'categorical_features' parameter"),
        ({"categorical_features": 1}, "'categorical_features' parameter"),
        ({"categorical_features": [1, 4], "offset_column": 1}, "in categorical_features too"),
        ({"missing": "mean"}, "'missing' parameter"),
        ({"offset_column": "age"}, "offset_column 'age' contains NaN"),
        ({"offset_column": "cover"}, "not numeric in column 'cover'"),
        ({"offset_column": ["value"]}, "no such column"),
        ({"offset_column": "value", "bounds": {"value": (0, 1)}}, "has no coefficient"),
        ({"penalty_factor": {"town[Oslo]": 0}}, r"X has no column 'town\[Oslo\]'"),
        ({"penalty_factor": {"town": -1}}, "'penalty_factor' parameter"),
        ({"penalty_factor": [1, 1]}, "'penalty_factor' parameter"),
        ({"bounds": {"age": 0}}, "'bounds' parameter"),
        ({"bounds": {"cover": (1, 0)}}, r"no value for feature 'cover\[full\]'"),
    ],
    ids=str,
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        fit(X, **options)


def test_other_refusals():
    model, with_offset = fit(X), fit(X, offset_column="value")
    for call, cause in [
        (lambda: fit(X.set_axis([*"abcdb"], axis=1)), "repeats the name of column 'b'"),
        (lambda: fit(X[:0], Y[:0]), "at least one sample"),
        (lambda: fit(X[["value"]], offset_column="value"), "no feature"),
        (lambda: fit(sparse.eye(300), categorical_features=[0]), "sparse matrix"),
        (lambda: model.predict(X.assign(town=1)), "'town' of X holds 1.*were text"),
        (lambda: model.predict(X.assign(age="old")), "'age', which holds 'old'"),
        (lambda: model.predict(X.assign(age=np.inf)), "infinity"),
        (lambda: model.predict(X.assign(age="inf")), "infinity"),
        (lambda: model.predict(X.drop(columns="age")), "lacks column 'age'"),
        (lambda: with_offset.predict(X, offset=1), "offset_column"),
        (lambda: with_offset.fit(X, Y, offset=1), "offset_column"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
