"""Plots of fits, searches and paths. They need matplotlib: ``pip install "sagakit[plot]"``."""

from ._coefficients import CoefficientDisplay
from ._convergence import ConvergenceDisplay
from ._path import PathDisplay
from ._step_size import StepSizeDisplay
from ._validation import ValidationDisplay

__all__ = [
    "CoefficientDisplay",
    "ConvergenceDisplay",
    "PathDisplay",
    "StepSizeDisplay",
    "ValidationDisplay",
]

# Pickles name a class by its module, which must outlive any move of the private files.
for _name in __all__:
    globals()[_name].__module__ = __name__
