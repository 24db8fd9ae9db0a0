"""Models of folds that lack some classes: widened to all the classes, and averaged."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.classifier import ABSENT_SOFTMAX_INTERCEPT


def widened(model: Any, classes: NDArray[Any]) -> NDArray[Any]:
    """The coefficients and then the intercept, with the rows that a model of ``classes`` has."""
    parameters = np.column_stack([model.coef_, model.intercept_])
    if len(model.classes_) == len(classes):
        return parameters
    known = np.vstack([-parameters, parameters]) / 2 if len(parameters) == 1 else parameters
    parameters = np.zeros((len(classes), known.shape[1]), known.dtype)
    parameters[:, -1] = ABSENT_SOFTMAX_INTERCEPT
    parameters[np.searchsorted(classes, model.classes_)] = known
    return parameters


def averaged(models: NDArray[Any], has_learnt: NDArray[np.bool_]) -> NDArray[Any]:
    """The mean of widened models, each class over the folds that saw it.

    A fold with one class has learnt nothing. Softmax fixes a model only up to a shift of all its
    classes, so one that lacks some is first shifted to agree best with the mean.
    """
    if has_learnt.any():
        models = models[has_learnt]
    has_seen = models[:, :, -1] > ABSENT_SOFTMAX_INTERCEPT / 2
    if has_seen.all():
        return models.mean(axis=0)
    folds, classes = np.nonzero(has_seen)
    partial = np.flatnonzero(~has_seen.all(axis=1))
    terms = np.hstack([np.eye(models.shape[1])[classes], folds[:, None] == partial])
    mean = (np.linalg.pinv(terms)[: models.shape[1]] @ models[has_seen]).astype(models.dtype)
    mean[~has_seen.any(axis=0), -1] = ABSENT_SOFTMAX_INTERCEPT
    return mean
