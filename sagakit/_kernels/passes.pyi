from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .core import Matrix, Response, Steps

def make_response(
    name: str,
    parameter: float,
    n_outputs: int,
    y: np.ndarray,
    weights: np.ndarray | None,
    offsets: np.ndarray | None,
) -> Response: ...
def matvec(matrix: Matrix, coef: np.ndarray, rows: np.ndarray | None) -> np.ndarray: ...
def rmatvec(matrix: Matrix, scales: np.ndarray, rows: np.ndarray | None) -> np.ndarray: ...
def evaluate(
    matrix: Matrix,
    response: Response,
    coef: np.ndarray,
    predictors: np.ndarray | None,
    derivatives: np.ndarray | None,
    curvature: np.ndarray | None,
) -> tuple[float, np.ndarray]: ...

class _Subproblem(Protocol):
    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None: ...

def batch_steps(run: Steps, subproblem: _Subproblem, lengths: np.ndarray) -> None: ...
def slopes_along(
    response: Response, predictors: np.ndarray, shift: np.ndarray, lengths: np.ndarray
) -> np.ndarray: ...
def dual_steps(
    matrix: Matrix,
    response: Response,
    rows: np.ndarray,
    steps: np.ndarray,
    reaches: np.ndarray,
    coef: np.ndarray,
    duals: np.ndarray,
    own_predictors: np.ndarray,
) -> None: ...

class NewtonSteps:
    def __init__(
        self,
        matrix: Matrix,
        response: Response,
        penalty: Any,
        row_hessians: Callable[[np.ndarray, float], np.ndarray],
        new_model: Callable[[np.ndarray], Any],
        price: float,
        null_loss: float,
        rounding: tuple[float, float, float],
        may_separate: bool,
    ) -> None: ...
    @property
    def coef(self) -> np.ndarray: ...
    def start_at(self, coef: np.ndarray, state: tuple[Any, ...] | None) -> None: ...
    def follow(
        self,
        strengths: np.ndarray,
        tol: float,
        finer: float,
        most: int,
        watch: Callable[[float, np.ndarray], bool] | None,
        duals: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]: ...

class CoupledNewtonSteps(NewtonSteps):
    def __init__(self, block: Any, *arguments: Any) -> None: ...

class SinglePasses:
    def __init__(self, matrix: Matrix, k: int, may_skip_centring: bool, may_copy: bool) -> None: ...
    def shifted(
        self, response: Response, predictors: np.ndarray, derivatives: np.ndarray, move: np.ndarray
    ) -> tuple[float, np.ndarray]: ...
    def curved(
        self, scales: np.ndarray, probabilities: np.ndarray, move: np.ndarray, out: np.ndarray
    ) -> None: ...

class HessianProduct:
    def __init__(
        self,
        matrix: Matrix,
        k: int,
        scales: np.ndarray,
        probabilities: np.ndarray | None,
        l2_weights: np.ndarray,
    ) -> None: ...
    def apply(self, direction: np.ndarray, out: np.ndarray) -> None: ...
