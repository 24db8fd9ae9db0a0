import numpy as np

from .core import ElasticNet, Metric

def elastic_net_value(penalty: ElasticNet, coef: np.ndarray) -> float: ...
def elastic_net_gap(
    penalty: ElasticNet, coef: np.ndarray, gradient: np.ndarray, noise: np.ndarray, scale: float
) -> tuple[float, float]: ...

class FullMetric(Metric):
    def __init__(
        self,
        matrix: np.ndarray,
        factor: np.ndarray,
        active: np.ndarray,
        scale: np.ndarray,
        l1: np.ndarray,
        l2: np.ndarray,
        barrier: np.ndarray,
    ) -> None: ...
    def step(self, coef: np.ndarray, gradient: np.ndarray, length: float) -> None: ...
