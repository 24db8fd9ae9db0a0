import numpy as np

from .core import Chain, ElasticNet, Steps

class DenseChain(Chain):
    def __init__(self, run: Steps) -> None: ...

class GroupChain(Chain):
    def __init__(
        self, run: Steps, layout: tuple[np.ndarray, ...], is_joint: bool, is_lazy: bool
    ) -> None: ...

def sparse_dual_averaging(run: Steps) -> None: ...
def shrink_groups(
    penalty: ElasticNet,
    layout: tuple[np.ndarray, ...],
    is_joint: bool,
    coef: np.ndarray,
    steps: np.ndarray,
) -> None: ...
