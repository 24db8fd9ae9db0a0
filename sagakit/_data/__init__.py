"""What a fit may ask of its rows, whether they are in memory or in the blocks of a Dask array."""

from .blocks import Blocks, OneBlock
from .design import Design, with_intercept
from .statistics import Moments, Statistics

__all__ = ["Blocks", "Design", "Moments", "OneBlock", "Statistics", "with_intercept"]
