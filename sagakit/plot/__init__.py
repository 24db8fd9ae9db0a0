"""Plots of fits, searches and paths. They need matplotlib: ``pip install "sagakit[plot]"``."""

from ._convergence import ConvergenceDisplay
from ._path import PathDisplay
from ._step_size import StepSizeDisplay
from ._validation import ValidationDisplay

__all__ = ["ConvergenceDisplay", "PathDisplay", "StepSizeDisplay", "ValidationDisplay"]
