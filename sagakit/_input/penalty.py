"""From an estimator's parameters to its penalty at a strength of one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._problem import BoundedNet, ElasticNet, GroupLasso, Penalty
from .._problem.penalties import Bounds
from . import parameters as checks
from .alignment import for_coefficients
from .arrays import Floats
from .columns import column_labels
from .dataset import Dataset
from .frames.encoding import Encoding
from .task import Workspace

_ALONE = object()  # the group of a coefficient that has been given none


def check_bounds(bounds: Any, positive: bool, data: Dataset) -> Bounds | None:
    """None if they ask for no more than ``positive`` does."""
    if bounds is None:
        return None
    n_features = data.n_features
    expected = (
        f"(lower, upper), each None, a number, one for each of the {n_features} features or a dict "
        "by name; or a dict from names to such pairs"
    )
    if column_labels(bounds) is not None:  # unpacking a data frame would give its labels
        checks.refuse("bounds", bounds, expected)
    try:
        lower, upper = _sides(bounds)
    except (TypeError, ValueError):
        checks.refuse("bounds", bounds, expected)
    ends = [
        _side("The lower side of bounds", lower, data, -np.inf),
        _side("The upper side of bounds", upper, data, np.inf),
    ]
    try:
        sides = [np.asarray(side, dtype=np.float64) for side in ends]
    except (OverflowError, TypeError, ValueError):
        checks.refuse("bounds", bounds, expected)
    if any(side.shape not in ((), (n_features,)) or np.isnan(side).any() for side in sides):
        checks.refuse("bounds", bounds, expected)
    box = np.array([np.broadcast_to(side, n_features) for side in sides])
    floor = 0.0 if positive else -np.inf
    box[0] = np.maximum(box[0], floor)
    is_empty = (box[0] > box[1]) | (box[0] == np.inf) | (box[1] == -np.inf)
    if len(crossed := np.flatnonzero(is_empty)):
        (low, high), encoding = box[:, crossed[0]], data.header.encoding
        feature = crossed[0] if encoding is None else repr(encoding.names()[crossed[0]])
        raise ValueError(
            f"bounds leave no value for feature {feature}: the lower is {low:g}"
            f"{' under positive=True' * positive}, and the upper is {high:g}."
        )
    if (box[0] == floor).all() and (box[1] == np.inf).all():
        return None
    return Bounds.of(_rounded_inwards(box, data.dtype))


def _sides(bounds: Any) -> Any:
    """A dict or Series of pairs becomes a pair of dicts."""
    is_of_pairs = hasattr(bounds, "iloc") and all(isinstance(pair, tuple) for pair in bounds)
    if not (is_of_pairs or isinstance(bounds, Mapping)):
        return bounds
    lower, upper = {}, {}
    for name, pair in bounds.items():
        lower[name], upper[name] = pair
    return lower, upper


def _side(name: str, side: Any, data: Dataset, default: float) -> Any:
    """A column's bounds are in its own units, which its indicator does not have."""
    if isinstance(side, Mapping):
        side = {key: default if value is None else value for key, value in side.items()}
    side = for_coefficients(name, side, data.header, data.n_features, default, False)
    return default if side is None else side


def _rounded_inwards(box: Floats, dtype: np.dtype) -> Floats:
    """So that coefficients of this type stay within the bounds, if any such number does."""
    with np.errstate(over="ignore"):
        ends = box.astype(dtype)
    is_outside = np.array([ends[0] < box[0], ends[1] > box[1]])
    ends = np.where(is_outside, np.nextafter(ends, np.array([[np.inf], [-np.inf]], dtype)), ends)
    return np.where(ends[0] <= ends[1], ends, box)


def unit_penalty(
    model: Any, l1_ratio: float, workspace: Workspace, is_joint: bool, is_unused: bool = False
) -> Penalty:
    """If it ``is_unused``, its strength will be zero."""
    data, bounds, encoding = workspace.task.data, workspace.task.bounds, workspace.encoding
    n_features, scales = data.n_features, workspace.spreads
    factors = for_coefficients("penalty_factor", model.penalty_factor, data.header, n_features, 1.0)
    factors = checks.check_penalty_factor(factors, n_features)
    groups = _check_groups(model.feature_groups, factors, data)
    is_counted = None
    if encoding is not None:  # a fold may lack a level that the whole has
        is_counted = encoding.is_number | workspace.has_a_mean
        is_free = np.full(n_features, is_unused) | (factors is not None and factors == 0)
        if held := _reference_levels(encoding, workspace, is_free, factors):
            factors = np.ones(n_features) if factors is None else factors.copy()
            factors[held] = np.inf
            if groups is not None:
                groups[held] = n_features + np.arange(len(held))
                groups = np.unique(groups, return_inverse=True)[1]
    options: dict[str, Any] = {
        "l1": l1_ratio,
        "l2": 1 - l1_ratio,
        "factors": factors,
        "scales": scales,
    }
    if (groups is not None and l1_ratio > 0) or is_joint:
        if bounds is not None or model.positive:
            raise ValueError(
                f"{'joint_outputs' if is_joint else 'feature_groups'} cannot be combined with "
                f"{'positive=True' if bounds is None else 'bounds'}."
            )
        groups = np.arange(n_features) if groups is None else groups
        sizes = np.maximum(np.bincount(groups, is_counted).astype(np.intp), 1)[groups]
        return GroupLasso(groups=groups, sizes=sizes, is_joint=is_joint, **options)
    if bounds is None:
        return ElasticNet(positive=bool(model.positive), **options)
    if factors is not None and bounds.anchor[np.isinf(factors)].any():
        raise ValueError("An infinite penalty_factor holds a feature at zero, outside its bounds.")
    return BoundedNet(bounds=bounds, **options)


def _reference_levels(
    encoding: Encoding, workspace: Workspace, is_free: np.ndarray, factors: Floats | None
) -> list[int]:
    """The first level of each unpenalised factor whose levels would add up to an earlier term."""
    task, is_present, held = workspace.task, workspace.has_a_mean, []
    is_held = np.zeros(len(is_free), bool) if factors is None else np.isinf(factors)
    has_constant = task.fit_intercept
    for column in encoding.levels:
        run = encoding.run_of(column)
        levels = run.start + np.flatnonzero(is_present[run])
        if is_free[levels].all() and not is_held[levels].any():  # or the user has chosen one
            if has_constant and (task.bounds is None or not task.bounds.anchor[levels[0]]):
                held.append(int(levels[0]))
            has_constant = True
    return held


def _check_groups(labels: Any, factors: Floats | None, data: Dataset) -> np.ndarray | None:
    """Each feature's group as a number; None if each is alone."""
    if labels is None:
        return None
    n_features, encoding = data.n_features, data.header.encoding
    expected = (
        f"None, 'factors', one label for each of the {n_features} features, or a dict by name"
    )
    if isinstance(labels, str) and labels == "factors":
        if encoding is None:
            return None
        entries: Any = [_ALONE] * n_features
        for column in encoding.levels:
            entries[encoding.run_of(column)] = [encoding.layout.labels[column]] * len(
                encoding.levels[column]
            )
    else:
        entries = for_coefficients("feature_groups", labels, data.header, n_features, _ALONE)
    try:
        if isinstance(entries, list) and (encoding is not None or _ALONE in entries):
            given, numbers = np.fromiter(entries, object, len(entries)), _numbered(entries)
        else:
            given = numbers = np.asarray(entries)
        if given.shape != (n_features,) or (given != given).any():
            raise ValueError
        _, first, groups = np.unique(numbers, return_index=True, return_inverse=True)
    except (TypeError, ValueError):
        checks.refuse("feature_groups", labels, expected)
    if factors is not None and len(odd := np.flatnonzero(factors != factors[first][groups])):
        raise ValueError(
            "penalty_factor must be equal within each of feature_groups, but differs in the "
            f"group {given.tolist()[odd[0]]!r}."
        )
    return groups if len(first) < n_features else None


def _numbered(entries: list[Any]) -> np.ndarray:
    """Labels of any types, which might not sort, as the first position of each."""
    first: dict[Any, int] = {}
    pairs = enumerate(entries)
    return np.array([at if label is _ALONE else first.setdefault(label, at) for at, label in pairs])
