"""Each row's prediction by the model of all the others, from fits on all the rows."""

from .search import LeaveOneOut

__all__ = ["LeaveOneOut"]
