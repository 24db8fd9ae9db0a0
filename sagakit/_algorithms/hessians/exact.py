"""The Hessian of all the rows, which may be larger than a sampled one."""

from ..._problem import Iterate, Objective
from ..._problem.structure import Structure
from .. import costs
from ..options import Options
from ..quadratic_model import LARGEST_EXACT
from .sampled import SampledHessian


class ExactHessian(SampledHessian):
    title = "the exact Hessian"

    def __init__(self, objective: Objective, point: Iterate, options: Options) -> None:
        super().__init__(objective, point, options)
        self.sample_multiplier = objective.stats.n_rows

    @staticmethod
    def supports(structure: Structure) -> bool:
        return structure.is_local and structure.side <= LARGEST_EXACT

    @staticmethod
    def cost(structure: Structure) -> float:
        return costs.newton_matrix(structure, structure.stats)
