"""The public estimators, and the public function for paths."""

from .lasso_cv import SAGALassoCV
from .logistic import SAGALogisticRegression
from .logistic_cv import SAGALogisticRegressionCV
from .path import regularization_path
from .regression import SAGALasso, SAGARegressor, SAGARidge

__all__ = [
    "SAGALasso",
    "SAGALassoCV",
    "SAGALogisticRegression",
    "SAGALogisticRegressionCV",
    "SAGARegressor",
    "SAGARidge",
    "regularization_path",
]
