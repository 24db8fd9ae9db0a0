"""Checks of constructor parameters. Each returns the value in the form the solver takes."""

import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

_L1_RATIO_OF_PENALTY = {"l1": 1.0, "l2": 0.0, None: 0.0}


def refuse(name: str, value: object, expected: str) -> NoReturn:
    raise ValueError(f"The {name!r} parameter must be {expected}. Got {value!r} instead.")


def _as_float(value: Any) -> float:
    """The value of a real number; NaN, which fails every comparison, for anything else."""
    try:
        return float(value) if isinstance(value, float | int | Real) else math.nan
    except OverflowError:  # an integer beyond the floats
        return math.inf if value > 0 else -math.inf


def check_non_negative(name: str, value: object) -> float:
    number = _as_float(value)
    if not 0 <= number < math.inf:
        refuse(name, value, "a finite number >= 0")
    return number


def check_positive(name: str, value: object, *, allow_inf: bool = False) -> float:
    number = _as_float(value)
    if not (0 < number < math.inf or (allow_inf and number == math.inf)):
        refuse(name, value, "a number > 0, or inf" if allow_inf else "a finite number > 0")
    return number


def check_between(name: str, value: object, low: int, high: int) -> float:
    number = _as_float(value)
    if not low <= number <= high:
        refuse(name, value, f"a number between {low} and {high}")
    return number


def check_fraction(name: str, value: object) -> float:
    return check_between(name, value, 0, 1)


def check_open_fraction(name: str, value: object) -> float:
    number = _as_float(value)
    if not 0 < number < 1:
        refuse(name, value, "a number above 0 and below 1")
    return number


def check_count(name: str, value: Any, *, minimum: int) -> int:
    if not isinstance(value, int | Integral) or int(value) < minimum:
        refuse(name, value, f"an integer >= {minimum}")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        refuse(name, value, "True or False")
    return bool(value)


def check_option(name: str, value: object, options: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in options:
        refuse(name, value, "one of " + ", ".join(map(repr, options)))


def check_step_size(value: object) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    number = _as_float(value)
    if not 0 < number < math.inf:
        refuse("step_size", value, "'auto' or a finite number > 0")
    return number


def check_n_jobs(value: Any) -> int | None:
    if value is None:
        return None
    if not isinstance(value, Integral) or value == 0:
        refuse("n_jobs", value, "None or an integer other than 0")
    return int(value)


def check_vector(name: str, value: Any, expected: str) -> NDArray[np.float64]:
    """A copy of a non-empty sequence of numbers that are all >= 0."""
    try:
        vector = np.array(value, dtype=np.float64)
    except (OverflowError, TypeError, ValueError):
        refuse(name, value, expected)
    if vector.ndim != 1 or vector.size == 0 or not (vector >= 0).all():
        refuse(name, value, expected)
    return vector


def check_penalty_factor(value: object, n_features: int) -> NDArray[np.float64] | None:
    if value is None:
        return None
    expected = f"None or one number >= 0 (inf is allowed) for each of the {n_features} features"
    factors = check_vector("penalty_factor", value, expected)
    if len(factors) != n_features:
        refuse("penalty_factor", value, expected)
    return factors


def resolve_l1_ratio(penalty: str | None, l1_ratio: object, name: str = "l1_ratio") -> float:
    """The l1 ratio in effect. A ``penalty`` that names one norm overrules the number."""
    check_option("penalty", penalty, ("auto", "l1", "l2", "elasticnet", None))
    if l1_ratio is None and penalty == "elasticnet":
        raise ValueError(f"{name} must be specified when penalty is 'elasticnet'.")
    given = 0.0 if l1_ratio is None else check_fraction(name, l1_ratio)
    in_effect = _L1_RATIO_OF_PENALTY.get(penalty, given)
    if given not in (0.0, in_effect):
        warnings.warn(
            f"{name}={given} is ignored because penalty={penalty!r}. It is only used when penalty "
            "is 'auto' or 'elasticnet'.",
            stacklevel=2,
        )
    return in_effect
