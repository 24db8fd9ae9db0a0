"""Standard errors, intervals and tests for a fitted estimator, under a penalty too."""

from ._summary import summary
from ._table import Summary

__all__ = ["Summary", "summary"]

# Pickles name a class by its module, which must outlive any move of the private files.
for _name in __all__:
    globals()[_name].__module__ = __name__
