"""The public estimators, and the public function for paths."""

from .._base import drop_in
from .cox import SAGACoxRegression
from .cox_cv import SAGACoxRegressionCV
from .lasso import SAGAElasticNet, SAGALasso
from .lasso_cv import SAGALassoCV
from .logistic import SAGALogisticRegression
from .logistic_cv import SAGALogisticRegressionCV
from .path import regularization_path
from .regression import SAGARegressor
from .regression_cv import SAGARegressorCV
from .ridge import SAGARidge
from .ridge_cv import SAGARidgeCV
from .svm import SAGALinearSVC

__all__ = [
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
    "regularization_path",
]

# Pickles of release 0.2.0 look for these two functions here.
vars(drop_in).update(elastic_net_path=SAGAElasticNet.path, lasso_path=SAGALassoCV.path)
