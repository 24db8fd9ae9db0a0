"""The labels of a table's columns, and naming them in a message."""

from collections.abc import Sequence
from typing import Any

_MOST_COLUMNS_NAMED = 5


def column_labels(table: Any) -> Sequence[Any] | None:
    if hasattr(type(table), "column_names"):  # Arrow, whose ``columns`` are the values
        return table.column_names
    return table.columns if hasattr(type(table), "columns") else None


def labels_of(table: Any) -> list[Any] | None:
    """The same, as Python's own values."""
    if (labels := column_labels(table)) is None:
        return None
    return labels.tolist() if hasattr(labels, "tolist") else list(labels)


def list_counts(counts: list[int]) -> str:
    """To go with ``list_columns``."""
    shown = ", ".join(f"{count:,}" for count in counts[:_MOST_COLUMNS_NAMED])
    return shown + ", ..." * (len(counts) > _MOST_COLUMNS_NAMED)


def list_columns(columns: list[Any]) -> str:
    shown = ", ".join(map(repr, columns[:_MOST_COLUMNS_NAMED]))
    n_more = len(columns) - _MOST_COLUMNS_NAMED
    plural = "s" if len(columns) > 1 else ""
    return f"column{plural} {shown}" + (f" and {n_more} more" if n_more > 0 else "")
