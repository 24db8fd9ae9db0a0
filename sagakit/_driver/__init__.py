"""The loop between epochs: stopping, history, steps, matrices, working sets, acceleration."""

from .ledger import Progress, Status
from .optimizer import Optimizer, Settings, Solution

__all__ = ["Optimizer", "Progress", "Settings", "Solution", "Status"]
