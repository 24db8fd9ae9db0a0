"""The public estimators, and the public function for paths."""

from .lasso import SAGAElasticNet, SAGALasso
from .lasso_cv import SAGALassoCV
from .logistic import SAGALogisticRegression
from .logistic_cv import SAGALogisticRegressionCV
from .path import regularization_path
from .regression import SAGARegressor
from .ridge import SAGARidge

__all__ = [
    "SAGAElasticNet",
    "SAGALasso",
    "SAGALassoCV",
    "SAGALogisticRegression",
    "SAGALogisticRegressionCV",
    "SAGARegressor",
    "SAGARidge",
    "regularization_path",
]
