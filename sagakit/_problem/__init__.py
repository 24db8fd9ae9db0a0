"""What is minimised: data, loss and penalty, and the duality gap that bounds the error."""

from .losses import (
    GammaLoss,
    HuberLoss,
    LogisticLoss,
    Loss,
    PoissonLoss,
    SoftmaxLoss,
    SquaredLoss,
    TweedieLoss,
)
from .objective import Objective
from .penalties import ElasticNet, Penalty
from .problem import Point, Problem, Table

__all__ = [
    "ElasticNet",
    "GammaLoss",
    "HuberLoss",
    "LogisticLoss",
    "Loss",
    "Objective",
    "Penalty",
    "Point",
    "PoissonLoss",
    "Problem",
    "SoftmaxLoss",
    "SquaredLoss",
    "Table",
    "TweedieLoss",
]
