"""Running a job on every block, under any scheduler, and adding up what comes back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial, reduce
from operator import add
from typing import Any
from uuid import uuid4

import dask
import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.sizeof import sizeof
from dask.system import CPU_COUNT

from .._problem.memory import installed_memory
from .partitions import cut_like, row_blocks

# A pure function of a block. The entries of its results are added over the blocks.
Job = Callable[[Any], tuple[Any, ...]]
# What turns a block of X into the block that jobs see: a function, and its further arguments.
Reader = tuple[partial[Any], tuple[Any, ...]]

_FAN_IN = 8
_ATTEMPTS = 5
_SECONDS_BETWEEN_ROLL_CALLS = 1


class Workers(ABC):
    """Whatever holds the blocks of one X. Jobs go to the blocks; blocks go nowhere."""

    def __init__(self, X: Any) -> None:
        self._blocks: dict[int, Delayed] = dict(enumerate(row_blocks(X)))

    @abstractmethod
    def exchange(self, job: Job) -> tuple[Any, ...]:
        """The sum of the job's results. The order of summation depends only on the blocks'."""

    @abstractmethod
    def _read(self, readers: dict[int, Reader], n_bytes: int) -> None: ...

    def load(self, read: Callable[..., Any], **columns: Any) -> None:
        """From now on a block is ``read(number, X, *columns)`` on its rows. Empty ones are gone."""
        lengths, n_bytes = self.exchange(_measure)
        if not any(lengths):
            raise ValueError("X has no rows; at least one sample is required.")
        parts = [cut_like(name, values, lengths) for name, values in columns.items()]
        self.keep([number for number, length in enumerate(lengths) if length])
        readers = {i: (partial(read, i), tuple(part[i] for part in parts)) for i in self._blocks}
        self._read(readers, n_bytes)

    def each(self, function: Callable[[Any], Any]) -> list[Any]:
        """The function's small result for each block, in order."""
        return self.exchange(partial(_listed, function))[0]

    def keep(self, numbers: Sequence[int]) -> None:
        self._blocks = {number: self._blocks[number] for number in numbers}


class LocalWorkers(Workers):
    """The threads or processes of one machine.

    Blocks are kept between jobs if threads share them and they are small beside the memory.
    Otherwise each job computes its block again, so that X can be larger than the memory.
    """

    def __init__(self, X: Any, get: Callable[..., Any]) -> None:
        super().__init__(X)
        self._get = get
        self._shares_memory = get in (dask.threaded.get, dask.get)

    def exchange(self, job: Job) -> tuple[Any, ...]:
        task = _task("sagakit-job", job)
        total = _tree_sum([task(block) for block in self._blocks.values()])
        if self._shares_memory:
            return total.compute(scheduler=self._get)
        # Unless a job is one task with the making of its block, the block visits the parent.
        with dask.config.set({"optimization.fuse.delayed": True}):
            return total.compute(scheduler=self._get)

    def _read(self, readers: dict[int, Reader], n_bytes: int) -> None:
        # Only a task with X as its one lazy input can be fused with X's own.
        columns = dask.compute(*(parts for _, parts in readers.values()), scheduler=self._get)
        blocks = [
            _task("sagakit-block", read)(self._blocks[number], *parts)
            for (number, (read, _)), parts in zip(readers.items(), columns, strict=True)
        ]
        if self._shares_memory and 4 * n_bytes <= installed_memory():
            blocks = dask.persist(*blocks, scheduler=self._get)
        self._blocks = dict(zip(readers, blocks, strict=True))


class ClusterWorkers(Workers):
    """The workers of a ``distributed`` client.

    Each task is bound to the worker that holds its block, or an idle worker would steal both. Bound
    tasks would wait for ever for a worker that has died, so its blocks are placed again, wherever
    Dask recomputes them, and the job is repeated.
    """

    def __init__(self, X: Any, client: Any) -> None:
        super().__init__(X)
        self._client = client
        self._sources = dict(self._blocks)
        self._readers: dict[int, Reader] = {}
        self._holders: dict[int, str] = {}
        self._place(list(self._blocks))

    def exchange(self, job: Job) -> tuple[Any, ...]:
        task = _task("sagakit-job", job)
        for _ in range(_ATTEMPTS):
            total = _tree_sum([self._beside(number, task) for number in self._blocks])
            # The coefficients in the graph are not data that could be loaded some other way.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                future = self._client.compute(total, optimize_graph=False)
            del total  # or the traceback of a failed job would keep the blocks on the workers
            lost: list[int] = []
            try:
                while not lost:
                    if _finishes(future):
                        return future.result()
                    alive = self._client.nthreads()
                    lost = [number for number in self._blocks if self._holders[number] not in alive]
            finally:
                future.release()  # a timed-out wait's traceback can hold it until a collection
            self._place(lost)
        raise RuntimeError(
            f"Workers died {_ATTEMPTS} times in one step of the fit. If they ran out of memory, "
            "use smaller blocks or more workers."
        )

    def _read(self, readers: dict[int, Reader], n_bytes: int) -> None:
        self._readers = readers
        self._start_reading(list(readers))

    def _place(self, numbers: list[int]) -> None:
        from distributed import futures_of

        blocks = self._client.persist([self._sources[number] for number in numbers])
        futures = [futures_of(block)[0] for block in blocks]
        for future in futures:
            if future.exception() is not None:  # waits, and leaves the block where it is
                future.result()
        holders = self._client.who_has(futures)
        for number, block, future in zip(numbers, blocks, futures, strict=True):
            self._blocks[number] = block
            # A block may be lost again already. No worker has this name, so a roll call tells.
            self._holders[number] = min(holders.get(future.key, ()), default="sagakit-nobody")
        if self._readers:
            self._start_reading(numbers)

    def _start_reading(self, numbers: list[int]) -> None:
        blocks = []
        for number in numbers:
            read, parts = self._readers[number]
            blocks.append(self._beside(number, _task("sagakit-block", read), *parts))
        blocks = self._client.persist(blocks, optimize_graph=False)
        self._blocks.update(zip(numbers, blocks, strict=True))

    def _beside(self, number: int, task: Callable[..., Delayed], *arguments: Any) -> Delayed:
        with dask.annotate(workers=[self._holders[number]], allow_other_workers=False):
            return task(self._blocks[number], *arguments)


@contextmanager
def open_workers(X: Any) -> Iterator[Workers]:
    """The blocks of X under the scheduler that ``X.compute()`` would use."""
    get = get_scheduler(collections=[X])
    client = getattr(get, "__self__", None)
    with ExitStack() as stack:
        workers: Workers
        if hasattr(client, "who_has"):
            from distributed import worker_client

            with suppress(ValueError):  # a fit inside a task must free its thread for the jobs
                stack.enter_context(worker_client())
            workers = ClusterWorkers(X, client)
        else:
            if get is dask.multiprocessing.get and dask.config.get("pool", None) is None:
                get = partial(get, pool=stack.enter_context(_process_pool()), chunksize=1)
            workers = LocalWorkers(X, get)
        stack.callback(workers.keep, [])  # a traceback would keep the blocks alive
        yield workers


def _process_pool() -> ProcessPoolExecutor:
    """One pool for a whole fit: Dask would start a new one for each job."""
    return ProcessPoolExecutor(
        dask.config.get("num_workers", None) or CPU_COUNT,
        mp_context=dask.multiprocessing.get_context(),
        initializer=dask.config.get("multiprocessing.initializer", None),
    )


def _finishes(future: Any) -> bool:
    try:
        future.exception(timeout=_SECONDS_BETWEEN_ROLL_CALLS)
    except TimeoutError:
        return False
    return True


def _task(name: str, function: Callable[..., Any]) -> Callable[..., Delayed]:
    """A maker of tasks with fresh keys, which spares Dask hashing the function's arrays."""
    task = dask.delayed(function, pure=False, traverse=False)
    return lambda *arguments: task(*arguments, dask_key_name=f"{name}-{uuid4().hex}")


def _tree_sum(results: list[Delayed]) -> Delayed:
    task = _task("sagakit-sum", _sum)
    while len(results) > 1:
        results = [task(*results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
    return results[0]


def _sum(*results: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(reduce(add, entries) for entries in zip(*results, strict=True))


def _measure(X: Any) -> tuple[list[int], int]:
    return [X.shape[0]], sizeof(X)


def _listed(function: Callable[[Any], Any], block: Any) -> tuple[list[Any]]:
    return ([function(block)],)
