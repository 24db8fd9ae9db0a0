"""The methods, as objects that carry their options.

Pass one as an estimator's ``solver`` and tune its options as ``solver__option``.
"""

from ._dual_averaging import DualAveraging
from ._gradient_descent import GradientDescent
from ._incremental import Incremental
from ._saga import SAG, SAGA
from ._sarah import SARAH
from ._sgd import SGD
from ._svrg import SVRG, LooplessSVRG

__all__ = [
    "SAG",
    "SAGA",
    "SARAH",
    "SGD",
    "SVRG",
    "DualAveraging",
    "GradientDescent",
    "Incremental",
    "LooplessSVRG",
]

# Pickles name a class by its module, which must outlive any move of the private files.
for _name in __all__:
    globals()[_name].__module__ = __name__
