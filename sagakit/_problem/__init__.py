"""What is minimised: data, loss and penalty, and the duality gap that bounds the error."""

from .design import Design
from .losses import HuberLoss, LogisticLoss, Loss, PoissonLoss, SoftmaxLoss, SquaredLoss
from .penalty import Penalty
from .problem import Point, Problem

__all__ = [
    "Design",
    "HuberLoss",
    "LogisticLoss",
    "Loss",
    "Penalty",
    "Point",
    "PoissonLoss",
    "Problem",
    "SoftmaxLoss",
    "SquaredLoss",
]
