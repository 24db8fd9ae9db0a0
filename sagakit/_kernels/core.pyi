from enum import IntEnum
from typing import Any

import numpy as np

HAS_OPENMP: bool

def openmp_limit() -> int: ...
def has_avx2() -> bool: ...

class Generator:
    def __init__(self, seed: int) -> None: ...
    def fractions(self, count: int) -> np.ndarray: ...
    def shuffle(self, rows: np.ndarray) -> None: ...
    def repeat_rows(self, importance: np.ndarray, rate: float, most: int) -> np.ndarray: ...

class Matrix:
    def __init__(
        self,
        X: Any,
        subset: np.ndarray | None,
        intercept: bool,
        centre: np.ndarray | None,
        longest_row: int,
        n_threads: int,
    ) -> None: ...

def inspect_indices(matrix: Matrix) -> tuple[np.ndarray, bool] | None: ...
def copy_columns(
    matrix: Matrix,
    new_column: np.ndarray,
    values: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
) -> None: ...

class LossKind(IntEnum):
    SQUARED = ...
    HUBER = ...
    POISSON = ...
    LOGISTIC = ...
    SOFTMAX = ...

class Response:
    def __init__(
        self,
        kind: LossKind,
        parameter: float,
        n_outputs: int,
        y: np.ndarray,
        weights: np.ndarray | None,
    ) -> None: ...

class ElasticNet:
    def __init__(
        self, l1: float, l2: float, factors: np.ndarray | None, positive: bool
    ) -> None: ...

class Rule(IntEnum):
    SAGA = ...
    SAG = ...
    SVRG = ...
    SARAH = ...
    SGD = ...
    DUAL_AVERAGING = ...

class Steps:
    def __init__(
        self,
        rule: Rule,
        matrix: Matrix,
        response: Response,
        penalty: ElasticNet,
        rows: np.ndarray,
        *,
        coef: np.ndarray,
        mean: np.ndarray,
        steps: np.ndarray | None = None,
        scales: np.ndarray | None = None,
        lengths: np.ndarray | None = None,
        table: np.ndarray | None = None,
        other: np.ndarray | None = None,
        iterate_sum: np.ndarray | None = None,
        n_done: int = 0,
    ) -> None: ...

class Chain: ...

def run_chains(first: Chain, second: Chain | None = None) -> None: ...

class Metric: ...
