"""Telling Dask input from the rest, without importing Dask."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Any, TypeVar, cast

from .._driver import Settings
from ._task import Task
from ._validation import is_dask

Method = TypeVar("Method", bound=Callable[..., Any])


def open_task(
    estimator: Any, X: Any, y: Any, sample_weight: Any, settings: Settings
) -> AbstractContextManager[Task]:
    """The estimator's task. On Dask input, workers hold its blocks until the context ends."""
    if not is_dask(X):
        return nullcontext(estimator._task(X, y, sample_weight))
    from ._dask_fit import open_dask_task

    return open_dask_task(estimator, X, y, sample_weight, settings)


def lazy_on_dask(method: Method) -> Method:
    """Make a prediction method return a lazy array for Dask input."""

    @wraps(method)
    def predict(self: Any, X: Any) -> Any:
        if not is_dask(X):
            return method(self, X)
        from ._dask_predict import predict_lazily

        return predict_lazily(self, method.__name__, X)

    return cast(Method, predict)


def blockwise_on_dask(method: Method) -> Method:
    """Make the default ``score`` add up each block's part for Dask input."""

    @wraps(method)
    def score(self: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        if not is_dask(X):
            return method(self, X, y, sample_weight)
        from ._dask_predict import score_blocks

        return score_blocks(self, X, y, sample_weight)

    return cast(Method, score)
