"""A task whose rows stay in the blocks of a Dask array."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .. import _distributed as distributed
from .._driver import Optimizer, Settings
from . import _validation as validation
from ._task import Task, Workspace
from ._validation import Floats

_MIXED_LABELS = "Labels must be of one type, with no missing value (None or NaN)."


class Survey(NamedTuple):
    """What the client learns of a block."""

    number: int
    X: distributed.Shape
    target_shape: tuple[int, ...]  # of one row's y
    classes: NDArray[Any] | None
    totals: Floats  # the weight of each class, or of the whole block


@dataclass(frozen=True, kw_only=True)
class DaskTask(Task):
    workers: distributed.Workers
    lens: distributed.Lens

    def prepare(self, n_threads: int) -> Workspace:
        return DaskWorkspace(self)


class DaskWorkspace(Workspace):
    def __init__(self, task: DaskTask) -> None:
        self.task = task
        self._remote = distributed.RemoteDesign(task.workers, task.X, task.lens)

    def optimizers(self, settings: Settings) -> Iterator[Optimizer]:
        for target in range(len(self.task.targets)):
            problem = distributed.RemoteProblem(self._remote, target)
            yield distributed.RemoteOptimizer(problem, settings)


@contextmanager
def open_dask_task(
    estimator: Any, X: Any, y: Any, sample_weight: Any, settings: Settings
) -> Iterator[Task]:
    distributed.check_settings(settings)
    distributed.check_table(X)
    validation.require_target(estimator, y)
    with distributed.open_workers(X) as workers:
        workers.load(partial(_read, is_classifier(estimator)), y=y, sample_weight=sample_weight)
        task = _make_task(estimator, workers)
        estimator.n_features_in_ = task.X.shape[1]
        if (header := distributed.header_of(X)) is not None:
            validation.validate_data(estimator, header, skip_check_array=True)
        yield task


def _make_task(estimator: Any, workers: distributed.Workers) -> Task:
    """The estimator's own rules, applied to a few rows that stand for all: two for each class."""
    surveys: list[Survey] = workers.each(_survey)
    X = _joined_shape(surveys)
    totals = np.concatenate([survey.totals for survey in surveys])
    total = validation.sum_of_weights(totals, X.shape[0])
    if is_classifier(estimator):
        labels = [survey.classes for survey in surveys if survey.classes is not None]
        if len({isinstance(part[0], str) for part in labels}) > 1:  # NumPy would make all strings
            raise ValueError(_MIXED_LABELS)
        classes, positions = _encode(np.concatenate(labels))
        halves = np.bincount(positions, totals) / 2
        rows = np.zeros((2 * len(classes), 1)), np.tile(classes, 2), np.tile(halves, 2)
        task = estimator._task(*rows)
        factors = task.weights[: len(classes)] / np.where(halves > 0, halves, 1)
        totals = totals * factors[positions]
        labelling: dict[str, Any] = {
            "classes": classes,
            "codes": task.targets[0].y[: len(classes)] if task.targets else np.zeros(len(classes)),
            "class_weights": None if estimator.class_weight is None else factors,
        }
    else:
        y = np.zeros((1, *surveys[0].target_shape))
        task, labelling = estimator._task(np.zeros((1, 1)), y, np.array([total])), {}
    owners = np.repeat([s.number for s in surveys], [len(s.totals) for s in surveys])
    workers.keep(np.unique(owners[totals > 0]).tolist())
    lens = distributed.Lens(task.loss, task.fit_intercept, task.total_weight, **labelling)
    return DaskTask(**vars(replace(task, X=X, weights=None)), workers=workers, lens=lens)


def _joined_shape(surveys: list[Survey]) -> distributed.Shape:
    first = surveys[0]
    for survey in surveys:
        if survey.X.shape[1] != first.X.shape[1] or survey.target_shape != first.target_shape:
            raise ValueError(
                f"Blocks {first.number} and {survey.number} differ in their number of columns: "
                f"X has {first.X.shape[1]} and {survey.X.shape[1]}, and a row of y has the shapes "
                f"{first.target_shape} and {survey.target_shape}."
            )
    return distributed.Shape(
        (sum(survey.X.shape[0] for survey in surveys), first.X.shape[1]),
        np.result_type(*{survey.X.dtype for survey in surveys}),
        any(survey.X.is_sparse for survey in surveys),
    )


@contextmanager
def naming_block(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In row block {number}: {error}") from error


def _read(has_labels: bool, number: int, X: Any, y: Any, sample_weight: Any) -> distributed.Block:
    with naming_block(number):
        X = validation.check_training_matrix(BaseEstimator(), distributed.as_numpy_or_scipy(X))
        weights = validation.check_sample_weight(sample_weight, X.shape[0])
        if not has_labels:
            y = validation.check_regression_target(y, X.shape[0])
            return distributed.Block(number, X, y, weights)
        classes, positions = _encode(column_or_1d(y, warn=True))
        return distributed.Block(number, X, positions, weights, classes)


def _encode(labels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The sorted classes, however few or many, and each label's position among them."""
    try:
        assert_all_finite(labels, input_name="y")
        classes, positions = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise ValueError(_MIXED_LABELS) from error
    check_classification_targets(np.tile(classes, 2))  # once each, they would draw a warning
    return classes, positions


def _survey(block: distributed.Block) -> Survey:
    X = distributed.Shape(block.X.shape, block.X.dtype, not isinstance(block.X, np.ndarray))
    groups = np.zeros(X.shape[0], np.intp) if block.classes is None else block.y
    totals = np.bincount(groups, block.weights).astype(np.float64)
    return Survey(block.number, X, block.y.shape[1:], block.classes, totals)
