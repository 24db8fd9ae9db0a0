"""The scikit-learn face: parameters, validation and fitted attributes."""

from ._lasso_cv import SAGALassoCV
from ._logistic import SAGALogisticRegression
from ._logistic_cv import SAGALogisticRegressionCV
from ._path import regularization_path
from ._regression import SAGALasso, SAGARegressor, SAGARidge

__all__ = [
    "SAGALasso",
    "SAGALassoCV",
    "SAGALogisticRegression",
    "SAGALogisticRegressionCV",
    "SAGARegressor",
    "SAGARidge",
    "regularization_path",
]
