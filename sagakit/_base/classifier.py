"""What the classifiers share: labels, class weights, scores and the ``penalty`` name."""

from abc import abstractmethod
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from .._input.arrays import Floats, sum_of_weights
from .._input.dataset import Dataset
from .._input.diagnosis import refuse_lazy_frame
from .._input.labels import class_factors
from .._input.parameters import check_count
from .._input.task import Labelling, Outputs, Task
from .._problem import Loss, SoftmaxLoss
from .docstrings import with_shared_sections
from .drop_in import given_or
from .linear_model import LinearModel
from .offsets import if_given, record_offset, refuse_softmax_offset
from .prediction import blockwise_on_dask, lazy_on_dask

# The optimal intercept of a class with no weight is minus infinity. These finite stand-ins give it
# a probability of zero to rounding. The softmax one must lose to other classes' scores on any row.
ABSENT_SOFTMAX_INTERCEPT = -1e10
ABSENT_BINARY_INTERCEPT = -40.0


class LinearClassifier(ClassifierMixin, LinearModel):
    """One score for two classes, or one for each of more."""

    class_weight: dict[Any, float] | str | None

    @abstractmethod
    def _is_pure_l1(self) -> bool:
        """Whether the l1 ratio in effect is 1. It must not raise, whatever the parameters are."""

    # SelectFromModel knows an l1 model from another library only by ``penalty == "l1"``. So the
    # attribute reads "l1" when "auto" means that, while get_params keeps what the user gave.
    @property
    def penalty(self) -> str | None:
        """The ``penalty`` parameter, except that "auto" reads "l1" when the l1 ratio is 1."""
        meant = self._penalty_meant
        is_auto = isinstance(meant, str) and meant == "auto"
        return "l1" if is_auto and self._is_pure_l1() else self.__dict__["penalty"]

    @penalty.setter
    def penalty(self, value: str | None) -> None:
        self.__dict__["penalty"] = value

    @property
    def _penalty_meant(self) -> str | None:
        return given_or(self.__dict__["penalty"], "auto")

    def _max_iter(self) -> int:
        return check_count("max_iter", self.max_iter, minimum=0)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, as they were given.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include the options of a solver object.

        Returns
        -------
        dict
            The value of each parameter, by name.
        """
        params = super().get_params(deep=deep)
        if "penalty" in params:  # a subclass may have dropped it
            params["penalty"] = self.__dict__["penalty"]
        return params

    def _record_classes(self, data: Dataset) -> NDArray[Any]:
        assert data.classes is not None
        self.__dict__.pop("_label_dtype", None)
        self.classes_ = classes = data.classes
        if len(classes) < 2:
            raise ValueError(
                "A classifier needs samples of at least 2 classes, but y contains only one class: "
                f"{classes.tolist()[0]!r}."
            )
        if data.surveys[0].has_offsets:
            refuse_softmax_offset(classes)
        record_offset(self, data)
        return classes

    def _class_factors(self, data: Dataset) -> Floats | None:
        return class_factors(self.class_weight, self.classes_, data.totals.sum(axis=0))

    def _task_of_all_classes(self, data: Dataset, loss_of_two: Loss) -> Task:
        """One solve. Three classes or more get a softmax."""
        classes, total_weight = self.classes_, sum_of_weights(data.totals)
        totals, factors = data.totals.sum(axis=0), self._class_factors(data)
        if factors is not None:
            with np.errstate(over="ignore"):
                totals = totals * factors
            total_weight = sum_of_weights(totals, source="class_weight times sample_weight")
        # Without an intercept, a weightless class is an ordinary part of the problem.
        is_present = [total > 0 or not self.fit_intercept for total in totals.tolist()]
        n_present, codes = sum(is_present), [max(n - 1.0, 0.0) for n in accumulate(is_present)]
        outputs: Outputs = slice(None) if all(is_present) else np.flatnonzero(is_present)
        return Task(
            targets=[outputs] if n_present > 1 else [],
            total_weight=total_weight,
            loss=loss_of_two if len(classes) == 2 else SoftmaxLoss(max(2, n_present)),
            default_intercept=_default_intercept(is_present),
            labelling=Labelling(classes, np.array(codes), factors),
            **self._task_options(data, 1 if len(classes) == 2 else len(classes)),
        )

    @blockwise_on_dask
    @with_shared_sections
    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy.

        Parameters
        ----------
        {score_arguments}

        Returns
        -------
        float
            The weighted share of the samples whose class is predicted.
        """
        refuse_lazy_frame("y", y)
        return accuracy_score(y, self.predict(X, **if_given(offset)), sample_weight=sample_weight)

    @lazy_on_dask
    @with_shared_sections
    def decision_function(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Return the linear scores of the classes.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, the score of ``classes_[1]``: under the logistic loss, its log-odds.
        """
        scores = self._linear_predictor(X, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @lazy_on_dask
    @with_shared_sections
    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Predict the class with the highest score.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_labels)
            Labels from ``classes_``; or after a fit on several labels, a 0 or 1 for each.
        """
        scores = self.decision_function(X, **if_given(offset))
        if self._has_several_labels:
            return (scores > 0).astype(self._label_dtype)
        winners = (scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)
        return np.asarray(self.classes_)[winners]


def _default_intercept(is_present: list[bool]) -> Floats:
    if len(is_present) > 2:
        return np.where(is_present, 0.0, ABSENT_SOFTMAX_INTERCEPT)
    return np.array([(is_present[0] - is_present[1]) * ABSENT_BINARY_INTERCEPT + 0.0])
