"""The ways to hold the loss's Hessian and to minimise its quadratic model, one file each."""

from .base import Hessian
from .block_coordinate import BlockCoordinateHessian
from .by_class import ClassCoordinateHessian
from .conjugate import ConjugateGradientHessian
from .coordinate import CoordinateHessian
from .exact import ExactHessian
from .grouped import GroupedHessian
from .low_rank import LowRankHessian
from .sampled import SampledHessian
from .schur import SchurHessian

STORED = SampledHessian, LowRankHessian, SchurHessian
IMPLICIT = (
    ConjugateGradientHessian,
    CoordinateHessian,
    ClassCoordinateHessian,
    GroupedHessian,
    BlockCoordinateHessian,
)
HESSIANS: tuple[type[Hessian], ...] = (ExactHessian, *STORED, *IMPLICIT)
