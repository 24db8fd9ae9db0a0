"""Class labels as codes, and class weights as sample weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .arrays import Floats, check_length
from .parameters import check_non_negative, refuse

Encoding = tuple[NDArray[Any], Floats]
_MIXED_LABELS = "Labels must be of one type, with no missing value (None or NaN)."


def encode_labels(y: Any, n_samples: int, is_whole: bool = True) -> Encoding:
    """The sorted classes, and the position of each label among them as float64.

    The usual kinds of label are encoded without a sort, which on a tall table would take a good
    part of the fit's time.
    """
    if type(y) is not np.ndarray or y.ndim != 1:
        y = column_or_1d(y, warn=True)
    check_length("y", y, n_samples)
    encoding = _encode_two(y) if y.dtype.kind in "biufU" else None
    if encoding is None and y.dtype.kind in "iuf":
        encoding = _encode_whole_numbers(y)
    elif y.dtype.kind == "O":
        encoding = _encode_strings(y)
    # So many classes suggest a regression target, about which scikit-learn warns.
    if encoding is None or (is_whole and len(encoding[0]) > max(2, n_samples // 2)):
        encoding = _encode_by_sorting(y, is_whole)
    return encoding


def join(parts: Sequence[NDArray[Any] | None]) -> NDArray[Any] | None:
    """The sorted classes of all the blocks."""
    classes = [part for part in parts if part is not None]
    if len(classes) <= 1:
        return parts[0]
    if len({isinstance(part[0], str) for part in classes}) > 1:  # NumPy would make all strings
        raise ValueError(_MIXED_LABELS)
    return np.unique(np.concatenate(classes))


def _encode_two(y: NDArray[Any]) -> Encoding | None:
    is_first = y == y[0]
    classes = np.sort(y[[0, is_first.argmin()]])
    if y.dtype.kind == "f" and not all(float(label).is_integer() for label in classes):
        return None
    is_other = y == y[is_first.argmin()]
    if np.count_nonzero(is_first) + np.count_nonzero(is_other) != len(y):
        return None
    if y.dtype == np.float64 and classes.tolist() == [0, 1]:
        return classes, y
    return classes, (is_first if y[0] == classes[1] else is_other).astype(np.float64)


def _encode_whole_numbers(y: NDArray[Any]) -> Encoding | None:
    low, high = float(y.min()), float(y.max())
    if not (low.is_integer() and high - low <= len(y) and abs(low) < 2**31):
        return None
    offsets = np.subtract(y, low, dtype=np.float64)
    positions = offsets.astype(np.intp)
    if y.dtype.kind == "f" and (positions != offsets).any():
        return None
    is_used = np.bincount(positions) > 0
    codes = offsets if is_used.all() else (np.cumsum(is_used, dtype=np.float64) - 1)[positions]
    return (np.flatnonzero(is_used) + low).astype(y.dtype), codes


def _encode_strings(y: NDArray[Any]) -> Encoding | None:
    labels = y.tolist()
    distinct = set(labels)
    others = [label for label in distinct if not isinstance(label, str)]
    if len(others) == len(distinct):
        return None
    if others:
        raise ValueError(f"y mixes strings with {others[0]!r}. {_MIXED_LABELS}")
    code_of = {label: code for code, label in enumerate(sorted(distinct))}
    codes = np.fromiter(map(code_of.__getitem__, labels), np.float64, len(labels))
    return np.array(list(code_of), dtype=object), codes


def _encode_by_sorting(y: NDArray[Any], is_whole: bool) -> Encoding:
    try:
        assert_all_finite(y, input_name="y")
        classes, codes = np.unique(y, return_inverse=True)
    except TypeError as error:
        raise ValueError(_MIXED_LABELS) from error
    # A small block may well hold each of its classes once, which would draw a warning.
    check_classification_targets(y if is_whole else np.tile(classes, 2))
    return classes, codes.astype(np.float64)


def weight_of_each_class(codes: Floats, weights: Floats | None, n_classes: int) -> Floats:
    if weights is None and n_classes == 2:
        return np.array([len(codes) - (second := codes.sum()), second])
    return np.bincount(codes.astype(np.intp), weights, n_classes).astype(np.float64)


def class_factors(class_weight: object, classes: NDArray[Any], totals: Floats) -> Floats | None:
    """What each class's sample weights are multiplied by, given their totals."""
    if class_weight is None:
        return None
    if isinstance(class_weight, Mapping):
        return _look_up(class_weight, classes)
    if not (isinstance(class_weight, str) and class_weight == "balanced"):
        refuse("class_weight", class_weight, "None, 'balanced' or a dict from class to weight")
    share = totals.sum() / max(1, int(np.count_nonzero(totals)))
    return np.divide(share, totals, out=np.zeros_like(totals), where=totals > 0)


def _look_up(class_weight: Mapping[Any, Any], classes: NDArray[Any]) -> Floats:
    labels = classes.tolist()
    left_out = [label for label in labels if label not in class_weight]
    # A spare key alone is normal in a fold that lacks a class. With a class left out, it is a typo.
    if left_out and len(class_weight) > len(labels) - len(left_out):
        unknown = [key for key in class_weight if key not in labels]
        raise ValueError(
            f"The classes, {left_out}, are not in class_weight, whose keys {unknown} are not in y."
        )
    return np.array(
        [check_non_negative(f"class_weight[{k!r}]", class_weight.get(k, 1.0)) for k in labels]
    )
