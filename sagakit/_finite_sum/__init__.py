"""The incremental-gradient methods in plain NumPy, on a user's own finite sum."""

from ._minimize import minimize
from ._objective import FiniteSum

__all__ = ["FiniteSum", "minimize"]
