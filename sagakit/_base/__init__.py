"""The base classes of the estimators: parameters, fitted attributes and prediction."""
