"""Survival targets: times, events, entries and strata, checked and joined in one array."""

from typing import Any, NamedTuple

import numpy as np

from .._problem.losses.risk_sets import ENTRY, EVENT, FROM_THE_START, STRATUM, TIME
from . import arrays
from .frames.levels import labels_as_factor

_FORMS = (
    "y must be a structured array of (event, time), as scikit-survival makes, or have two columns, "
    "(time, event)."
)


class Survival(NamedTuple):
    table: np.ndarray  # with the columns of ``risk_sets``
    strata: list[Any] | None  # the labels, by their codes


def read_survival(y: Any, entry: Any = None, strata: Any = None) -> Survival:
    if arrays.is_dask(y):
        raise TypeError("A Cox model takes its data in memory. Call compute() on y.")
    times, events = _times_and_events(y)
    table, labels = np.zeros((len(times), 4)), None
    table[:, TIME], table[:, EVENT], table[:, ENTRY] = times, events, FROM_THE_START
    if entry is not None:
        table[:, ENTRY] = arrays.check_offset(entry, len(times), "entry")
        if len(rows := np.flatnonzero(table[:, ENTRY] >= times)):
            raise ValueError(
                f"entry must be before the time in y, since a row is at risk from just after its "
                f"entry. It is not in {len(rows):,} row(s): row {rows[0]} enters at "
                f"{table[rows[0], ENTRY]:g} and exits at {times[rows[0]]:g}."
            )
    if strata is not None:
        factor = labels_as_factor("strata", strata, len(times))
        table[:, STRATUM], labels = factor.codes, factor.levels
    return Survival(table, labels)


def _times_and_events(y: Any) -> tuple[np.ndarray, np.ndarray]:
    if names := getattr(getattr(y, "dtype", None), "names", None):
        if len(names) != 2 or y.ndim != 1:
            raise ValueError(f"{_FORMS} Got the fields {names} and the shape {y.shape}.")
        is_swapped = y.dtype[1].kind == "b" and y.dtype[0].kind != "b"
        event, time = names[::-1] if is_swapped else names
        y = np.column_stack([y[time], y[event]])
    y = y if hasattr(y, "shape") else np.asarray(y)
    if len(y.shape) != 2 or y.shape[1] != 2:
        raise ValueError(f"{_FORMS} Got the shape {y.shape}.")
    times, events = arrays.check_regression_target(y, y.shape[0]).T
    if len(rows := np.flatnonzero((events != 0) & (events != 1))):
        is_swapped = bool(np.isin(times, (0, 1)).all())
        raise ValueError(
            f"An event must be True or 1, or for a censored row False or 0. Row {rows[0]} has "
            f"{events[rows[0]]:g}. {_FORMS}{' The two seem to be swapped.' * is_swapped}"
        )
    return times, events
