"""Errors about the contents of X that name the columns and the way out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .columns import list_columns, list_counts

_LONGEST_CAUSE = 120
_ROWS_PROBED = 1000
_IF_MISSING = (
    "Fit with missing='indicator' to take missing values as they are, drop those rows, or fill "
    "them in with sklearn.impute.SimpleImputer."
)


def count_non_finite(X: Any) -> np.ndarray:
    """The NaN and the infinities in each column of an array or a valid CSR matrix, as two rows."""
    values, counts = X.data[: X.indptr[-1]] if sparse.issparse(X) else X, np.zeros((2, 1), int)
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return counts
    if not sparse.issparse(X):
        return np.array([test(values).sum(axis=0) for test in (np.isnan, np.isinf)])
    columns = (X.indices[: len(values)][test(values)] for test in (np.isnan, np.isinf))
    return np.array([np.bincount(own, minlength=X.shape[1]) for own in columns])


def refuse_non_finite(X: Any, names: Sequence[Any] | None = None) -> None:
    """Raise ValueError if such a matrix holds any. A table of factors is checked beforehand."""
    if isinstance(X, np.ndarray) or sparse.issparse(X):
        n_missing, n_infinite = count_non_finite(X)
        refuse_counted(n_missing, n_infinite, names, X.dtype)


def refuse_counted(
    n_missing: np.ndarray,
    n_infinite: np.ndarray,
    names: Sequence[Any] | None,
    dtype: Any = "float64",
) -> None:
    for counts, found, advice in (
        (n_missing, "NaN", _IF_MISSING),
        (n_infinite, f"infinity or a value too large for {dtype}", "Drop or clip those values."),
    ):
        if len(columns := np.flatnonzero(counts)):
            labels = columns.tolist() if names is None else [names[j] for j in columns.tolist()]
            cells = f"{list_counts(counts[columns].tolist())} cell{'s' * int(counts.sum() > 1)}"
            raise ValueError(
                f"Input X contains {found}, in {list_columns(labels)} ({cells}). {advice}"
            ) from None


def refuse_lazy_frame(name: str, values: Any) -> None:
    if hasattr(type(values), "collect") and hasattr(type(values), "collect_schema"):
        raise TypeError(
            f"{name} is a {type(values).__name__}, a query that holds no rows yet. Call its "
            "collect() first."
        )


def refuse_hidden_missing(name: str, values: Any) -> None:
    """Raise ValueError for missing values that would pass as numbers once converted."""
    if type(values) is np.ndarray and values.dtype.kind in "biufU":
        return
    refuse_lazy_frame(name, values)
    rows = values if isinstance(values, list | tuple) and len(values) else [values]
    if isinstance(rows[0], np.ndarray) and any(map(np.ma.is_masked, rows)):
        found = "masked (missing) values"
    elif _has_missing_time(values):
        found = "NaT, a missing value of time"
    else:
        return
    option = " Or fit with missing='indicator'." * (name == "X" and found.startswith("masked"))
    raise ValueError(f"Input {name} contains {found}. Drop those rows, or fill them in.{option}")


def _has_missing_time(values: Any) -> bool:
    if hasattr(values, "select_dtypes"):  # a pandas frame, whose other columns need no look
        times = [j for j, dtype in enumerate(values.dtypes) if dtype.kind in "mM"]
        return bool(times) and bool(values.iloc[:, times].isna().any(axis=None))
    kind = getattr(getattr(values, "dtype", None), "kind", None)
    if kind in ("m", "M") and hasattr(values, "isna"):
        return bool(values.isna().any())
    first = values
    while isinstance(first, list | tuple) and len(first):
        first = first[0]
    types = getattr(values, "dtypes", None)
    is_polars = isinstance(types, list) and all(getattr(t, "is_temporal", bool)() for t in types)
    if kind in ("m", "M") or is_polars or isinstance(first, np.datetime64 | np.timedelta64):
        array = np.asarray(values)
        return array.dtype.kind in "mM" and bool(np.isnat(array).any())
    return False


def refuse_non_numeric(X: Any, error: Exception) -> None:
    """Raise a better error if text or dates are why X could not be converted to floats."""
    cause = str(error).splitlines()[0][:_LONGEST_CAUSE] if str(error) else type(error).__name__
    if hasattr(X, "columns") and getattr(X, "ndim", 2) == 2 and hasattr(X, "head"):
        top = X.head(_ROWS_PROBED)
        culprits = [name for name in top.columns if not _is_numeric(top[name])]
        if culprits:
            raise ValueError(
                f"X is not numeric in {list_columns(culprits)} ({cause}). Give dates as numbers, "
                "such as the days since a start. A factor must be one in fit: there, make it text "
                "or name it in categorical_features."
            ) from None
    elif cause.startswith("could not convert string"):
        raise ValueError(
            f"X holds text ({cause}). Pass a data frame, or give the factors' positions in "
            "categorical_features. Encode documents with TfidfVectorizer."
        ) from None


def _is_numeric(column: Any) -> bool:
    values = np.asarray(column)
    try:
        values.astype(np.float64)
    except (TypeError, ValueError):
        return False
    return values.dtype.kind not in "Mm"
