"""The penalties, one file each. The compiled prox is in ``penalty.pxi`` or ``group_steps.pxi``."""

from .base import Penalty
from .box import BoundedNet
from .elastic_net import ElasticNet
from .group_lasso import GroupLasso

__all__ = ["BoundedNet", "ElasticNet", "GroupLasso", "Penalty"]
