"""The preconditioners, one file each."""

from ..._problem import Objective
from .base import Preconditioner, Request
from .low_rank import LowRankHessian
from .sampled_hessian import SampledHessian

KINDS: list[type[Preconditioner]] = [SampledHessian, LowRankHessian]


def cheapest(objective: Objective) -> type[Preconditioner]:
    return min(KINDS, key=lambda kind: kind.cost(objective))


def least_cost(objective: Objective) -> float:
    return min(kind.cost(objective) for kind in KINDS)


__all__ = ["KINDS", "Preconditioner", "Request", "cheapest", "least_cost"]
