"""The columns that an estimator was fitted on, and new rows read as those were."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from ..arrays import check_offset
from ..columns import labels_of, list_columns
from ..diagnosis import refuse_counted
from .cells import Cells, as_table, read_cells
from .encoding import Encoding


def record_columns(estimator: Any, labels: list[Any] | None, encoding: Encoding | None) -> None:
    """What scikit-learn's ``validate_data`` leaves out."""
    state = vars(estimator)
    state.pop("_encoding", None)
    state.pop("_column_labels", None)
    has_names = labels is not None and all(isinstance(label, str) for label in labels)
    if labels is not None and not has_names:
        state["_column_labels"] = list(map(_plain_label, labels))
    if encoding is not None:
        state["_encoding"], state["n_features_in_"] = encoding.state(), encoding.n_features
        state.pop("feature_names_in_", None)
        if has_names:
            state["feature_names_in_"] = np.array(labels, object)


def _plain_label(label: Any) -> Any:
    """A pickle must load without the library of the frame."""
    if type(label) is tuple:
        return tuple(map(_plain_label, label))
    label = label.item() if isinstance(label, np.generic) else label
    return label if label is None or type(label) in (str, int, float, bool) else str(label)


def is_encoded(estimator: Any) -> bool:
    return "_encoding" in vars(estimator)


def encoding_of(estimator: Any) -> Encoding:
    state = vars(estimator)
    names = state.get("feature_names_in_")
    labels = state.get("_column_labels") if names is None else names.tolist()
    if is_encoded(estimator):
        return Encoding(estimator.n_features_in_, labels, **state["_encoding"])
    # A model whose coefficients were set by hand knows no more than their number.
    return Encoding.of_numbers(state.get("n_features_in_") or estimator.coef_.shape[-1], labels)


def coefficient_names(estimator: Any) -> np.ndarray | None:
    """None if they would say no more than their positions."""
    has_names = is_encoded(estimator) or hasattr(estimator, "feature_names_in_")
    return encoding_of(estimator).names() if has_names else None


def check_columns(estimator: Any, X: Any) -> None:
    """Their number and their names, as scikit-learn does, but for names of any type."""
    fitted, given = encoding_of(estimator).labels, labels_of(X)
    if not is_encoded(estimator) or fitted is None or given is None:
        validate_data(estimator, X, reset=False, skip_check_array=True)
    elif (given := list(map(_plain_label, given))) != fitted:
        absent = [label for label in fitted if label not in given]
        extra = [label for label in given if label not in fitted]
        faults = [f"lacks {list_columns(absent)}"] * bool(absent)
        faults += [f"has {list_columns(extra)} besides"] * bool(extra)
        raise ValueError(
            "The feature names should match those that were passed during fit, in the same order, "
            f"but X {' and '.join(faults) or 'has them in another order'}."
        )


def read_as_fitted(estimator: Any, X: Any) -> tuple[Any, np.ndarray | None]:
    """The matrix of an estimator that ``is_encoded``, and the offsets from its column."""
    X, encoding = as_table(X), encoding_of(estimator)
    check_columns(estimator, X)
    cells = read_cells(X, encoding.layout)
    refuse_bad_cells(cells, encoding)
    return encoding.encode(cells)[0], offsets_of(cells, encoding.layout.labels, encoding.offset)


def refuse_bad_cells(cells: Cells, encoding: Encoding) -> None:
    census = cells.census()
    for column, own in census.columns.items():
        census.n_missing[column] = own.n_missing
    n_missing = census.n_missing * (encoding.fills is None)
    refuse_counted(n_missing, census.n_infinite, encoding.layout.labels)


def offsets_of(cells: Cells, labels: Any, column: int | None) -> np.ndarray | None:
    if column is None:
        return None
    return check_offset(cells.offsets, cells.shape[0], f"offset_column {labels[column]!r}")
