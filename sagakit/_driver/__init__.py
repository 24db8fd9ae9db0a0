"""From a problem to a proved solution: the automatic loop, and the published methods' epochs."""

from .monitor import Progress, Status
from .optimizer import Optimizer, Settings, Solution

__all__ = ["Optimizer", "Progress", "Settings", "Solution", "Status"]
