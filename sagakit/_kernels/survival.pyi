import numpy as np

from .core import Matrix

class RiskGraph:
    def __init__(
        self,
        n_rows: int,
        n_nodes: int,
        sources: np.ndarray,
        targets: np.ndarray,
        event_weights: np.ndarray,
        tie_nodes: np.ndarray,
        tie_sizes: np.ndarray,
    ) -> None: ...
    def largest(self, values: np.ndarray) -> np.ndarray: ...

class RiskSums:
    expected: np.ndarray
    log_sums: np.ndarray
    log_totals: np.ndarray
    def __init__(self, graph: RiskGraph, log_risks: np.ndarray) -> None: ...
    def times(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def column_means(self, matrix: Matrix) -> np.ndarray: ...

def concordant_pairs(
    changes: np.ndarray, ranks: np.ndarray, weights: np.ndarray, n_ranks: int
) -> tuple[float, float]: ...
