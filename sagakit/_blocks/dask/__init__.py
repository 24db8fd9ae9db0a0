"""Dask's side of the blocks: placing them, summing over them and surviving lost workers.

It is imported only for Dask input.
"""

from .blocks import open_blocks
from .partitions import (
    as_numpy_or_scipy,
    check_table,
    header_of,
    map_rows,
    naming_block,
    with_known_width,
)

__all__ = [
    "as_numpy_or_scipy",
    "check_table",
    "header_of",
    "map_rows",
    "naming_block",
    "open_blocks",
    "with_known_width",
]
