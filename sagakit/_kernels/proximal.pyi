import numpy as np

from .core import ElasticNet, Matrix, Subproblem

def rounded_gaps(
    coefs: np.ndarray,
    intercepts: np.ndarray,
    values: np.ndarray,
    gaps: np.ndarray,
    mean_squares: np.ndarray,
    centre: np.ndarray | None,
    precision: float,
    curvature: float,
    allowed: float,
    is_softmax: bool,
) -> np.ndarray: ...
def elastic_net_value(penalty: ElasticNet, coef: np.ndarray) -> float: ...
def elastic_net_gap(
    penalty: ElasticNet, coef: np.ndarray, gradient: np.ndarray, noise: np.ndarray, scale: float
) -> tuple[float, float]: ...
def block_norms(
    values: np.ndarray,
    factors: np.ndarray | None,
    numbers: np.ndarray,
    n_groups: int,
    n_joined: int,
) -> np.ndarray: ...
def group_gap(
    penalty: ElasticNet,
    spreads: np.ndarray | None,
    numbers: np.ndarray,
    n_groups: int,
    is_joint: bool,
    coef: np.ndarray,
    gradient: np.ndarray,
    noise: np.ndarray,
    scale: float,
) -> tuple[float, float]: ...
def first_violated(
    gradients: np.ndarray,
    l1_weights: np.ndarray,
    noise: np.ndarray,
    strengths: np.ndarray,
    positive: bool,
) -> int: ...

class QuadraticSubproblem(Subproblem):
    def __init__(
        self,
        hessian: np.ndarray,
        mean_squares: np.ndarray,
        l1_weights: np.ndarray,
        l2_weights: np.ndarray,
        box: np.ndarray | None,
        damping: float,
    ) -> None: ...
    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None: ...

class QuadraticModel(QuadraticSubproblem):
    linear: float
    quadratic: float
    l2_curvature: float
    penalty_change: float
    spread: float
    is_empty: bool
    def __init__(
        self,
        hessian: np.ndarray,
        mean_squares: np.ndarray,
        l1_weights: np.ndarray,
        l2_weights: np.ndarray,
        box: np.ndarray | None,
        precision: float,
    ) -> None: ...
    def adopt(self, smaller: QuadraticModel) -> None: ...
    def minimise(
        self,
        origin: np.ndarray,
        gradient: np.ndarray,
        slope: float,
        strength: float,
        coef: np.ndarray,
    ) -> bool: ...
    def hidden_gain(self, coef: np.ndarray, value: float, enough: float) -> float: ...
    def follow(
        self,
        origin: np.ndarray,
        gradient: np.ndarray,
        loss: float,
        strengths: np.ndarray,
        tol: float,
        coef: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]: ...

class CoordinateDescent:
    def descend(
        self,
        blocks: np.ndarray,
        terms: np.ndarray,
        coef: np.ndarray,
        shift: np.ndarray,
        along: float,
        share: float,
        enough: float,
        most: int,
    ) -> tuple[float, float, float, float]: ...

class Columns(CoordinateDescent):
    def __init__(
        self, matrix: Matrix, columns: np.ndarray, counts: np.ndarray, sizes: np.ndarray
    ) -> None: ...
    def weigh(self, roots: np.ndarray) -> np.ndarray: ...
    def combine(self, chosen: np.ndarray, amounts: np.ndarray) -> np.ndarray: ...
    def products(self, chosen: np.ndarray, vector: np.ndarray) -> np.ndarray: ...
    def gram(self, chosen: np.ndarray) -> np.ndarray: ...

class ClassColumns(CoordinateDescent):
    def __init__(
        self, copy: Columns, columns: np.ndarray, classes: np.ndarray, shares: np.ndarray
    ) -> None: ...
    def diagonal(self) -> np.ndarray: ...
    def add(self, chosen: np.ndarray, amounts: np.ndarray, shift: np.ndarray) -> None: ...
    def products(self, chosen: np.ndarray, shift: np.ndarray) -> np.ndarray: ...

class GroupBlocks:
    def __init__(
        self,
        hessian: np.ndarray,
        units: np.ndarray,
        order: np.ndarray,
        starts: np.ndarray,
        n_outputs: int,
    ) -> None: ...
    def sweep(
        self,
        coef: np.ndarray,
        gradient: np.ndarray,
        l2_weights: np.ndarray,
        weights: np.ndarray,
        most: int,
        enough: float,
    ) -> float: ...
    def submatrix(
        self, lines: np.ndarray, blocks: np.ndarray, radial: np.ndarray
    ) -> np.ndarray: ...

class GroupColumns(CoordinateDescent):
    def __init__(
        self,
        matrix: Matrix,
        columns: np.ndarray,
        means: np.ndarray,
        factors: np.ndarray,
        roots: np.ndarray,
        starts: np.ndarray,
        width: int,
    ) -> None: ...
    def grams(self) -> np.ndarray: ...
    def set_bases(self, vectors: np.ndarray, values: np.ndarray) -> None: ...
