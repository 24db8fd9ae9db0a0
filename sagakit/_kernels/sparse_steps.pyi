from .core import Chain, Steps

class SparseChain(Chain):
    def __init__(self, run: Steps, exact: bool) -> None: ...
