"""Errors about the contents of X that name the columns and the way out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

_MOST_COLUMNS_NAMED = 5
_LONGEST_CAUSE = 120
_ROWS_PROBED = 1000


def refuse_non_finite(X: Any, names: Sequence[str] | None = None) -> None:
    """Raise ValueError if the dense or valid CSR float matrix X holds NaN or infinity."""
    values = X.data[: X.indptr[-1]] if sparse.issparse(X) else X
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return
    for test, found, advice in (
        (np.isnan, "NaN", "Drop those rows, or fill them in with sklearn.impute.SimpleImputer."),
        (np.isinf, f"infinity or a value too large for {X.dtype}", "Drop or clip those values."),
    ):
        if sparse.issparse(X):
            columns = np.unique(X.indices[: len(values)][test(values)])
        else:
            columns = np.flatnonzero(test(values).any(axis=0))
        if len(columns):
            labels = columns.tolist() if names is None else [names[j] for j in columns]
            raise ValueError(f"Input X contains {found}, in {_listed(labels)}. {advice}") from None


def refuse_non_numeric(X: Any, error: Exception) -> None:
    """Raise a better error if text or dates are why X could not be converted to floats."""
    cause = str(error).splitlines()[0][:_LONGEST_CAUSE] if str(error) else type(error).__name__
    if hasattr(X, "columns") and getattr(X, "ndim", 2) == 2 and hasattr(X, "head"):
        top = X.head(_ROWS_PROBED)
        culprits = [name for name in top.columns if not _is_numeric(top[name])]
        if culprits:
            raise ValueError(
                f"X is not numeric in {_listed(culprits)} ({cause}). Encode categories with "
                "OneHotEncoder, text with TfidfVectorizer and dates as numbers; a "
                "ColumnTransformer in a pipeline does so column by column."
            ) from None
    elif cause.startswith("could not convert string"):
        raise ValueError(
            f"X holds text ({cause}). Encode categories with OneHotEncoder, and documents with "
            "TfidfVectorizer."
        ) from None


def _is_numeric(column: Any) -> bool:
    values = np.asarray(column)
    try:
        values.astype(np.float64)
    except (TypeError, ValueError):
        return False
    return values.dtype.kind not in "Mm"


def _listed(columns: list[Any]) -> str:
    shown = ", ".join(map(repr, columns[:_MOST_COLUMNS_NAMED]))
    n_more = len(columns) - _MOST_COLUMNS_NAMED
    plural = "s" if len(columns) > 1 else ""
    return f"column{plural} {shown}" + (f" and {n_more} more" if n_more > 0 else "")
