import numpy as np

from .core import Matrix

def corner_sums(
    residuals: np.ndarray, duals: np.ndarray, levels: np.ndarray, shares: np.ndarray
) -> tuple[float, float, float]: ...
def smoothed_rows(
    residuals: np.ndarray,
    levels: np.ndarray,
    shares: np.ndarray,
    sharpness: np.ndarray,
    width: float,
) -> tuple[np.ndarray, np.ndarray]: ...
def smoothed_slopes(
    residuals: np.ndarray,
    levels: np.ndarray,
    shares: np.ndarray,
    sharpness: np.ndarray,
    width: float,
    shift: np.ndarray,
    lengths: np.ndarray,
) -> np.ndarray: ...
def predictor_rows(
    state: np.ndarray, levels: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]: ...
def corrector_rows(
    state: np.ndarray,
    curvatures: np.ndarray,
    shares: np.ndarray,
    predicted: np.ndarray,
    barrier: float,
) -> np.ndarray: ...
def interior_direction(
    state: np.ndarray,
    levels: np.ndarray,
    shares: np.ndarray,
    shift: np.ndarray,
    predicted: np.ndarray | None,
    barrier: float,
) -> tuple[np.ndarray, float, float, np.ndarray]: ...
def interior_gap(
    state: np.ndarray, direction: np.ndarray, shares: np.ndarray, length: float
) -> float: ...
def corner_steps(
    matrix: Matrix,
    rows: np.ndarray,
    records: np.ndarray,
    steps: np.ndarray,
    coef: np.ndarray,
    softness: float,
    relaxation: float,
    margin: float,
) -> tuple[int, float, float]: ...
