"""The estimator's side of ``partial_fit``: reading a batch as the earlier ones were read."""

import warnings
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metaestimators import available_if

from .._input.arrays import is_dask
from .._input.dataset import Dataset
from .._input.frames.cells import as_table
from .._input.frames.fitted import check_columns, encoding_of, is_encoded
from .._input.frames.learning import with_new_levels
from .._input.reading import open_dataset
from .._input.task import Task, Workspace
from .._input.used_columns import UsedColumns
from .._problem import Penalty
from .._updating import update
from .._updating.past import Past
from .docstrings import with_shared_sections
from .linear_model import all_or_nothing
from .single_fit import SingleFitModel
from .solving import Outcome, multiples


class UpdatableModel(SingleFitModel):
    """A model that can also be fitted one batch at a time."""

    def _may_be_updated(self) -> bool:
        """Or raise AttributeError, with the reason."""
        return True

    @available_if(lambda model: model._may_be_updated())
    @with_shared_sections
    def partial_fit(
        self,
        X: Any,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Update the model with a batch of rows, towards a fit on all the rows given so far.

        It keeps no row, but a summary whose size does not grow. It can also go on from a ``fit``.
        If the batch is refused, the estimator stays as it was. See :doc:`/updating`.

        Parameters
        ----------
        X : {array-like, data frame, sparse matrix} of shape (n_samples, n_features)
            The new rows.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their targets. Only the regressors take several.
        classes : array-like of shape (n_classes,), default=None
            All the classes that will come. A classifier needs them in its first call.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Non-negative weights.
        {offset}

        Returns
        -------
        self : object
            The updated estimator.
        """
        with all_or_nothing(self):
            _fit_batch(self, X, y, classes, sample_weight, offset)
        return self

    def _task_of_batch(self, data: Dataset, classes: Any) -> Task:
        if (task := self._task(data)).is_joint:
            raise ValueError("partial_fit cannot tie several targets by joint_outputs.")
        return task


def _fit_batch(model: Any, X: Any, y: Any, classes: Any, sample_weight: Any, offset: Any) -> None:
    settings, state = model._settings(), vars(model)
    _refuse_what_cannot_be_updated(model, X, y)
    past = Past(**state["_past"]) if "_past" in state else None
    parameters, meaning = model._parameters() if "coef_" in state else None, _meaning(model)
    if past is not None and past.model != meaning:
        raise ValueError(
            "partial_fit cannot go on, since the loss, fit_intercept or bounds has changed since "
            "its last call. Start again with a clone."
        )
    if parameters is not None:
        check_columns(model, as_table(X))
    if parameters is not None and is_encoded(model):
        encoding, columns = with_new_levels(encoding_of(model), as_table(X))
        if encoding.n_coefficients > len(columns):
            past, known = past and past.widened(columns, encoding.n_coefficients), parameters
            parameters = np.zeros((encoding.n_coefficients + 1, known.shape[1]))
            parameters[np.append(columns, -1)], state["_encoding"] = known, encoding.state()
    names = {key: state[key] for key in ("feature_names_in_", "_column_labels") if key in state}
    options = {"offset": offset, "is_fitted": parameters is not None, "keeps_order": True}
    with open_dataset(model, X, y, sample_weight, model._n_threads(), **options) as data:
        if parameters is not None:  # a batch without names must not erase them
            state.pop("feature_names_in_", None)
            state.update(names)
        task = model._task_of_batch(data, classes)
        if parameters is not None and parameters.shape[1] != len(task.default_intercept):
            raise ValueError(f"y must have {parameters.shape[1]} column(s), as it had before.")
        workspace = Workspace(task, model._n_threads(), columns=UsedColumns(None, data.n_features))
        starts = None if parameters is None else [parameters[:, own] for own in task.targets]
        of_fit = state.get("_total_weight", 0.0) if parameters is not None and past is None else 0.0
        penalties = partial(_penalties, model, task)
        past, solutions = update(workspace, past, starts, of_fit, penalties, settings.tol)
    whole = np.hstack([found.parameters for found in solutions]).T
    dtype = data.dtype if parameters is None else model.coef_.dtype
    outcome = Outcome(
        whole[:, :-1].astype(dtype, order="F"), whole[:, -1].astype(dtype), solutions, []
    )
    model._store(replace(task, total_weight=past.weight + past.weight_of_fit), outcome)
    model._past = replace(past, model=meaning).state()
    if not outcome.converged:
        warnings.warn(
            f"{type(model).__name__}.partial_fit did not settle on this batch. Use a stronger "
            "penalty, or larger batches.",
            ConvergenceWarning,
            stacklevel=3,
        )


def _refuse_what_cannot_be_updated(model: Any, X: Any, y: Any) -> None:
    if is_dask(X):
        raise TypeError("partial_fit takes a batch in memory. Compute each partition, or use fit.")
    if model._has_several_labels or model._labels_in(X, y) is not None:
        raise ValueError("partial_fit does not take several labels. Use a model for each.")
    if isinstance(getattr(model, "class_weight", None), str):
        raise ValueError(
            "partial_fit cannot balance classes that it has not yet seen. Give class_weight as a "
            "dict, such as sklearn.utils.class_weight.compute_class_weight finds."
        )
    if "coef_" in vars(model) and "_total_weight" not in vars(model):
        raise ValueError(
            "partial_fit needs the weight of the rows behind these coefficients, but they were set "
            "by hand or by an earlier release. Fit the model again first."
        )


def _meaning(model: Any) -> dict[str, Any]:
    loss = model._loss_choice() if hasattr(model, "_loss_choice") else {}
    return loss | {
        "fit_intercept": bool(model.fit_intercept),
        "has_bounds": model.bounds is not None,
    }


def _penalties(
    model: Any, task: Task, weight: float, spreads: np.ndarray, has_entries: np.ndarray
) -> list[Penalty]:
    """As ``fit`` would make them on all the rows."""
    encoding, task = task.data.header.encoding, replace(task, total_weight=weight)
    spreads = spreads if encoding is None else np.where(encoding.is_number, spreads, 1)
    facts = {"task": task, "encoding": encoding, "has_a_mean": has_entries}
    rows = SimpleNamespace(spreads=spreads if task.is_standardized else None, **facts)
    return multiples(
        partial(model._unit_penalty, rows, model._l1_ratio()), model._finite_strengths(task)
    )


def with_classes(data: Dataset, classes: Any, known: Any) -> Dataset:
    """A batch, with all the classes that the model has."""
    if classes is None and known is None:
        raise ValueError("classes must be passed on the first call to partial_fit.")
    classes = known if classes is None else np.unique(classes)
    if known is not None and not np.array_equal(classes, known):
        raise ValueError(f"classes is {classes.tolist()}, but it was {known.tolist()} before.")
    assert data.classes is not None
    if strays := [label for label in data.classes.tolist() if label not in classes.tolist()]:
        raise ValueError(f"y holds {strays[0]!r}, which is not in classes: {classes.tolist()}.")
    return Dataset(data.parts, data.surveys, data.X, classes, data.header)
