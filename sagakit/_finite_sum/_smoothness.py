"""Smoothness constants: the user's, or local estimates from differences of gradients."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ._oracle import Oracle

PROBE_SIZE = 1e-6
_TERM_ITERATIONS = 3
_MEAN_ITERATIONS = 10


def term_smoothness(f: Oracle, x: np.ndarray) -> np.ndarray:
    """The Lipschitz constant of each term's gradient near `x`."""
    if f.problem.smoothness is not None:
        return np.full(f.n_terms, f.problem.smoothness, dtype=np.float64)
    direction = _first_direction(x)
    curvatures = np.array(
        [
            _largest_curvature(f, partial(f.gradient, i=i), x, direction, _TERM_ITERATIONS)
            for i in range(f.n_terms)
        ]
    )
    return curvatures if curvatures.any() else np.full(f.n_terms, _flat_smoothness(f, x))


def mean_smoothness(f: Oracle, x: np.ndarray) -> float:
    """The Lipschitz constant of the mean's gradient near `x`."""
    if f.problem.smoothness is not None:
        return float(term_smoothness(f, x).mean())
    curvature = _largest_curvature(f, f.mean_gradient, x, _first_direction(x), _MEAN_ITERATIONS)
    return curvature or _flat_smoothness(f, x)


def _first_direction(x: np.ndarray) -> np.ndarray:
    # Any direction without structure will do; the user's random_state is for the terms' order.
    return np.random.default_rng(0).uniform(0.5, 1.5, x.shape)


def _largest_curvature(
    f: Oracle,
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    direction: np.ndarray,
    n_iterations: int,
) -> float:
    """Power iteration on the Hessian, calling `gradient` only at feasible points."""
    x = f.nearest_feasible(x)
    at_x = gradient(x)
    radius = PROBE_SIZE * (np.linalg.norm(x) or 1.0)
    largest = 0.0
    for _ in range(n_iterations):
        offset = radius / np.linalg.norm(direction) * direction
        # On the boundary, one of the two senses may be blocked.
        probes = f.nearest_feasible(x + offset), f.nearest_feasible(x - offset)
        probe = max(probes, key=lambda point: float(np.linalg.norm(point - x)))
        direction = gradient(probe) - at_x
        curvature = float(np.linalg.norm(direction) / np.linalg.norm(probe - x))
        if not 0 < curvature < math.inf:
            break
        largest = max(largest, curvature)
    return largest


def _flat_smoothness(f: Oracle, x: np.ndarray) -> float:
    """Where no curvature shows, the constant whose step moves `x` by its own length."""
    return float(np.linalg.norm(f.mean_gradient(x)) / (np.linalg.norm(x) or 1.0)) or 1.0
