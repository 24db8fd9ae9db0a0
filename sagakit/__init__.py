"""Fast, certified SAGA, SAG and SVRG solvers under scikit-learn estimators."""

from . import inference, onnx, solvers
from ._estimators import (
    SAGACoxRegression,
    SAGACoxRegressionCV,
    SAGAElasticNet,
    SAGALasso,
    SAGALassoCV,
    SAGALinearSVC,
    SAGALogisticRegression,
    SAGALogisticRegressionCV,
    SAGARegressor,
    SAGARegressorCV,
    SAGARidge,
    SAGARidgeCV,
    regularization_path,
)
from ._finite_sum import FiniteSum, minimize
from ._runtime.memory import keep_freed_arrays as _keep_freed_arrays
from ._show_versions import show_versions
from ._version import __version__ as __version__

__all__ = [
    "FiniteSum",
    "SAGACoxRegression",
    "SAGACoxRegressionCV",
    "SAGAElasticNet",
    "SAGALasso",
    "SAGALassoCV",
    "SAGALinearSVC",
    "SAGALogisticRegression",
    "SAGALogisticRegressionCV",
    "SAGARegressor",
    "SAGARegressorCV",
    "SAGARidge",
    "SAGARidgeCV",
    "inference",
    "minimize",
    "onnx",
    "regularization_path",
    "show_versions",
    "solvers",
]

# A pickle names a class or function by its module. Naming the public one lets private files move.
for _item in (*map(globals().get, __all__), SAGAElasticNet.path, SAGALassoCV.path):
    if callable(_item):
        _item.__module__ = __name__
del _item

_keep_freed_arrays()
