"""The losses, one file each. Their values and derivatives are in ``_kernels/losses.pxi``."""

from .base import AsymptoticLoss, Loss
from .huber import HuberLoss
from .logistic import LogisticLoss
from .poisson import PoissonLoss
from .softmax import SoftmaxLoss
from .squared import SquaredLoss

__all__ = [
    "AsymptoticLoss",
    "HuberLoss",
    "LogisticLoss",
    "Loss",
    "PoissonLoss",
    "SoftmaxLoss",
    "SquaredLoss",
]
