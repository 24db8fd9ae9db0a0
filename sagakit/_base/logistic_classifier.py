"""What the logistic classifiers add to the others: probabilities, and several labels."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.utils import Tags

from .._input.dataset import Dataset
from .._input.targets import LabelMatrix
from .._input.task import Task
from .._problem import LogisticLoss, SoftmaxLoss
from .classifier import LinearClassifier
from .docstrings import with_shared_sections
from .offsets import if_given
from .partial_fit import with_classes
from .prediction import lazy_on_dask


class LogisticClassifier(LinearClassifier):
    """A logistic model of two classes, or a softmax model of more."""

    def _labels_in(self, X: Any, y: Any) -> LabelMatrix | None:
        return LabelMatrix.of(X, y)

    def _task_of_batch(self, data: Dataset, classes: Any) -> Task:
        """Every class takes part, whether or not the batch has it."""
        task = self._task(with_classes(data, classes, vars(self).get("classes_")))
        assert task.labelling is not None
        count, n_outputs = len(self.classes_), len(task.default_intercept)
        return replace(
            task,
            targets=[slice(None)],
            loss=task.loss if count == 2 else SoftmaxLoss(count),
            default_intercept=np.zeros(n_outputs),
            labelling=task.labelling._replace(codes=np.arange(float(count))),
        )

    def _task(self, data: Dataset) -> Task:
        self._record_classes(data)
        return self._task_of_all_classes(data, LogisticLoss())

    @lazy_on_dask
    @with_shared_sections
    def predict_proba(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Predict the probability of each class.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Probabilities, in the order of ``classes_``. Those of several labels need not sum to 1.
        """
        scores = self.decision_function(X, **if_given(offset))
        if self._has_several_labels:
            return special.expit(scores)
        if scores.ndim == 1:
            return special.expit(np.stack([-scores, scores], axis=1))
        return special.softmax(scores, axis=1)

    @lazy_on_dask
    @with_shared_sections
    def predict_log_proba(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Predict the logarithm of the probability of each class, without underflow.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Log-probabilities, in the order of ``classes_``.
        """
        scores = self.decision_function(X, **if_given(offset))
        if self._has_several_labels:
            return special.log_expit(scores)
        if scores.ndim == 1:
            return special.log_expit(np.stack([-scores, scores], axis=1))
        return special.log_softmax(scores, axis=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
