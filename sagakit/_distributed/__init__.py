"""The same fit over the row blocks of a Dask array. Importing this package imports Dask."""

from .block import Block, Lens
from .optimizer import RemoteOptimizer, check_settings
from .partitions import as_numpy_or_scipy, check_table, header_of, map_rows
from .problem import RemoteDesign, RemoteProblem, Shape
from .workers import Workers, open_workers

__all__ = [
    "Block",
    "Lens",
    "RemoteDesign",
    "RemoteOptimizer",
    "RemoteProblem",
    "Shape",
    "Workers",
    "as_numpy_or_scipy",
    "check_settings",
    "check_table",
    "header_of",
    "map_rows",
    "open_workers",
]
