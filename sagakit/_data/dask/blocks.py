"""Values that stay beside the blocks of a Dask collection.

The client keeps a recipe for each value: a function and its arguments. A request carries the
recipes that it needs, so a block that was lost, spilled or never kept can work them out again.
Otherwise it finds them in its cache, where they stay while the client holds their handle.
"""

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from ..blas import one_blas_thread
from ..blocks import Blocks, T, Totals, U
from .partitions import Partitions, naming_block
from .workers import Job, Workers, open_workers

_MISALIGNED = "misaligned"  # in place of the rows of a block whose columns differ in length


@dataclass(eq=False)
class Recipe:
    """With no function, it stands for the block's own rows (token 0) or for a scattered value."""

    token: int
    function: Callable[..., Any] | None = None
    arguments: tuple[Any, ...] = ()


class NotHere(Exception):
    """A block has lost a value that was scattered to it."""


class Holder:
    """What a worker holds for one block. Its cache is dropped if Dask moves or spills it."""

    def __init__(self, number: int, rows: Any) -> None:
        self.number, self.rows = number, rows
        self.cache: dict[int, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Holder, (self.number, self.rows)

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.rows)

    def value_of(self, recipe: Any) -> Any:
        if not isinstance(recipe, Recipe):
            return recipe
        if recipe.token and recipe.token not in self.cache:
            if recipe.function is None:
                raise NotHere
            self.cache[recipe.token] = recipe.function(*map(self.value_of, recipe.arguments))
        return self.cache[recipe.token] if recipe.token else self.rows


def _hold(read: Callable[..., Any], names: list[str], number: int, *values: Any) -> Holder:
    X, columns = values[0], dict(zip(names[1:], values[1:], strict=True))
    if any(np.ndim(column) and column.shape[0] != X.shape[0] for column in columns.values()):
        return Holder(number, _MISALIGNED)
    with naming_block(number):
        return Holder(number, read(number, X, **columns) if X.shape[0] else None)


def _answer(
    requests: list[tuple[Recipe, dict[int, float]]],
    alive: set[int],
    scattered: dict[int, Any],
    holder: Holder,
) -> Totals:
    """For each request, the block's term of the sum; None if it has no share in it."""
    holder.cache.update(scattered)
    answers: list[Totals | None] = []
    with naming_block(holder.number), one_blas_thread(), np.errstate(all="ignore"):
        for recipe, shares in requests:
            if (share := shares.get(holder.number)) is None:
                answers.append(None)
            else:
                entries = holder.value_of(recipe)
                answers.append(tuple(e if isinstance(e, list) else share * e for e in entries))
    holder.cache = {token: value for token, value in holder.cache.items() if token in alive}
    return tuple(answers)


@dataclass(eq=False)
class Request:
    recipe: Recipe
    shares: dict[int, float]
    answer: Totals | None = None


class Session:
    """The client's side of one X: what is alive, what waits for an exchange, what was sent."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self.tokens = itertools.count(1)
        self.handles: WeakSet[DaskBlocks[Any]] = WeakSet()
        self.waiting: WeakSet[Request] = WeakSet()
        self.scattered: WeakKeyDictionary[Recipe, dict[int, Any]] = WeakKeyDictionary()
        self._last_sent = 0  # the token of the latest scattered value that the blocks have

    def answer(self, request: Request) -> Totals:
        if request.answer is None:
            requests = sorted(self.waiting, key=lambda waiting: waiting.recipe.token)
            try:
                answers = self._exchange(requests, self._last_sent * self._workers.keeps_blocks)
            except NotHere:
                answers = self._exchange(requests, 0)
            self.waiting.clear()
            for answered, answer in zip(requests, answers, strict=True):
                answered.answer = answer
        assert request.answer is not None
        return request.answer

    def _exchange(self, requests: list[Request], last_sent: int) -> Totals:
        scattered = {recipe.token: values for recipe, values in self.scattered.items()}
        alive = {handle.recipe.token for handle in self.handles} | set(scattered)
        job = partial(_answer, [(request.recipe, request.shares) for request in requests], alive)
        fresh = {token: values for token, values in scattered.items() if token > last_sent}
        numbers = {
            number for part in [*fresh.values(), *(r.shares for r in requests)] for number in part
        }
        jobs: dict[int, Job] = {
            number: partial(
                job, {t: values[number] for t, values in fresh.items() if number in values}
            )
            for number in sorted(numbers)
        }
        answers = self._workers.exchange(jobs)
        self._last_sent = max(fresh, default=last_sent)
        return answers


class DaskBlocks(Blocks[T]):
    is_local = False

    def __init__(self, session: Session, recipe: Recipe, shares: dict[int, float]) -> None:
        self._session, self.recipe, self._shares = session, recipe, shares
        session.handles.add(self)

    def _apply(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Recipe:
        recipes = (a.recipe if isinstance(a, DaskBlocks) else a for a in (self, *arguments))
        return Recipe(next(self._session.tokens), function, tuple(recipes))

    def map(self, function: Callable[..., U], *arguments: Any) -> "DaskBlocks[U]":
        return DaskBlocks(self._session, self._apply(function, arguments), self._shares)

    def mean(self, function: Callable[..., Totals], *arguments: Any) -> Totals:
        return self.defer(function, *arguments)()

    def defer(self, function: Callable[..., Totals], *arguments: Any) -> Callable[[], Totals]:
        request = Request(self._apply(function, arguments), self._shares)
        self._session.waiting.add(request)
        return partial(self._session.answer, request)

    def with_shares(self, shares: dict[int, float]) -> "DaskBlocks[T]":
        return DaskBlocks(self._session, self.recipe, shares)

    def scatter(self, values: Sequence[U]) -> "DaskBlocks[U]":
        recipe = Recipe(next(self._session.tokens))
        self._session.scattered[recipe] = dict(zip(self._shares, values, strict=True))
        return DaskBlocks(self._session, recipe, self._shares)


@contextmanager
def open_blocks(
    X: Any,
    columns: dict[str, Any],
    read: Callable[..., T],
    survey: Callable[[T], U],
    is_read_once: bool = False,
) -> Iterator[tuple[Blocks[T], list[U]]]:
    """``read(number, X, **columns)`` on each block that has rows, and its small ``survey``."""
    partitions = Partitions(X, columns)
    with open_workers(X) as workers:
        hold = partial(_hold, read, ["X", *columns])
        n_bytes, numbers, surveys = workers.load(partitions, hold, partial(_survey, survey))
        if not numbers:
            raise ValueError("X has no rows; at least one sample is required.")
        if not is_read_once:
            workers.settle(n_bytes)
        yield DaskBlocks(Session(workers), Recipe(0), dict.fromkeys(numbers, 1.0)), surveys


def _survey(survey: Callable[[Any], Any], holder: Holder) -> Totals:
    """Whether the columns failed to match X, the block's bytes, its number and its survey."""
    if holder.rows is None or isinstance(holder.rows, str):
        return holder.rows is not None, 0, [], []
    return False, sys.getsizeof(holder), [holder.number], [survey(holder.rows)]
