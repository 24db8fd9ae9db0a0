"""The loop between epochs: stopping, history, steps, preconditioning, working sets, acceleration."""

from .ledger import Progress, Status
from .optimizer import Optimizer, Settings, Solution

__all__ = ["Optimizer", "Progress", "Settings", "Solution", "Status"]
