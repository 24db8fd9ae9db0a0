"""Reading a fitted search over the step size."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from ._common import describe

SCATTERED = "candidates"


def step_parameter(results: dict[str, Any]) -> str:
    """The name under which the search sets the step, such as ``model__step_size``."""
    names = {
        name
        for candidate in results["params"]
        for name, value in candidate.items()
        if name.rpartition("__")[2] == "step_size" and isinstance(value, Real)
    }
    if len(names) != 1:
        raise ValueError(
            f"The search must try numbers for exactly one step_size; it does for {sorted(names)}."
        )
    return names.pop()


def choose_metric(search: Any, metric: str | None) -> str:
    prefix = "mean_test_"
    metrics = [key.removeprefix(prefix) for key in search.cv_results_ if key.startswith(prefix)]
    if metric is None:
        return search.refit if search.refit in metrics else metrics[0]
    if metric not in metrics:
        raise ValueError(f"metric must be one of {metrics}, got {metric!r}.")
    return metric


def group_candidates(results: dict[str, Any], step_name: str) -> dict[str, list[int]]:
    """The indices of the candidates that differ only in their step, by the name of their curve."""
    # Later rounds of a halving search use more data, so their scores are not comparable.
    rounds = results.get("iter", np.zeros(len(results["params"])))
    others = {
        index: {name: value for name, value in candidate.items() if name != step_name}
        for index, candidate in enumerate(results["params"])
        if step_name in candidate and rounds[index] == 0
    }
    varying = {
        name
        for name in set().union(*others.values())
        if len({repr(setting.get(name, ...)) for setting in others.values()}) > 1
    }
    groups: dict[str, list[int]] = {}
    names: dict[str, str] = {}
    for index, setting in others.items():
        shown = {name: value for name, value in setting.items() if name in varying}
        exact = repr(shown)
        if exact not in names:
            names[exact] = exact if describe(shown) in groups else describe(shown)
        groups.setdefault(names[exact], []).append(index)
    return {SCATTERED: list(others)} if len(groups) == len(others) > 1 else groups


def have_collapsed(means: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """Infer divergence from the scores of rising steps.

    A diverged fit keeps its best iterate, nearly always the start, so it scores no better than
    the shortest step; and every longer step diverges too.
    """
    collapsed = ~np.isfinite(means)
    if collapsed.all():
        return collapsed
    means = np.where(collapsed, -np.inf, means)
    best = int(np.argmax(means))
    for first in range(best + 1, len(means)):
        highest = means[first:].max()
        if (
            highest <= means[:first][~collapsed[:first]].min()
            and highest < means[best] - stds[best]
        ):
            collapsed[first:] = True
            break
    return collapsed


def diverges(
    estimator: Any, parameters: dict[str, Any], X: Any, y: Any, fit_params: dict[str, Any]
) -> bool:
    model = clone(estimator).set_params(**clone(parameters, safe=False))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(X, y, **fit_params)
    return any("diverged" in str(warning.message) for warning in caught)
