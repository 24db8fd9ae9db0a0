"""The public estimators, and the public function for paths."""

from .lasso import SAGAElasticNet, SAGALasso
from .lasso_cv import SAGALassoCV
from .logistic import SAGALogisticRegression
from .logistic_cv import SAGALogisticRegressionCV
from .path import regularization_path
from .regression import SAGARegressor
from .regression_cv import SAGARegressorCV
from .ridge import SAGARidge

__all__ = [
    "SAGAElasticNet",
    "SAGALasso",
    "SAGALassoCV",
    "SAGALogisticRegression",
    "SAGALogisticRegressionCV",
    "SAGARegressor",
    "SAGARegressorCV",
    "SAGARidge",
    "regularization_path",
]
