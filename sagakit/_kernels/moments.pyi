from typing import Any

import numpy as np

from .core import Matrix

def column_moments(matrix: Matrix, weights: np.ndarray | None) -> np.ndarray: ...
def least_magnitudes(matrix: Matrix, count: int) -> np.ndarray: ...
def centred_moments(
    origin: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    smallest: np.ndarray,
    least_shares: np.ndarray | None,
    dwarfed: float,
    intercept: bool,
) -> tuple[np.ndarray, np.ndarray | None]: ...
def row_means(
    derivatives: np.ndarray, curvature: np.ndarray | None, weights: np.ndarray | None
) -> tuple[float, float]: ...
def row_norms(matrix: Matrix, scales: np.ndarray) -> np.ndarray: ...
def gram(
    matrix: Matrix,
    rows: np.ndarray | None,
    scales: np.ndarray | None,
    by_pairs: bool,
    first: int = 0,
    is_single: bool = False,
    extra: np.ndarray | None = None,
) -> np.ndarray: ...
def softmax_gram(
    matrix: Matrix, rows: np.ndarray | None, scales: np.ndarray, shares: np.ndarray, by_pairs: bool
) -> np.ndarray: ...
def softmax_shares(predictors: np.ndarray, damping: float) -> np.ndarray: ...
def row_gram(matrix: Matrix, roots: np.ndarray, is_single: bool = False) -> np.ndarray: ...
def dense_rows(matrix: Matrix, rows: np.ndarray) -> np.ndarray: ...
def column_ranges(
    matrix: Matrix, groups: np.ndarray, n_groups: int
) -> tuple[np.ndarray, np.ndarray]: ...
def level_sums(
    matrix: Matrix, rows: np.ndarray | None, scales: np.ndarray | None, has_pairs: bool
) -> tuple[np.ndarray, Any]: ...
def compress_columns(
    matrix: Matrix, new_column: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def eliminated_sums(
    matrix: Matrix, scales: np.ndarray, places: np.ndarray, n_eliminated: int, n_factored: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
