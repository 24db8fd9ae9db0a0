"""The penalties, one file each. Their compiled prox is in ``_kernels/penalty.pxi``."""

from .base import Penalty
from .elastic_net import ElasticNet

__all__ = ["ElasticNet", "Penalty"]
