"""Refusing a path or a search whose results cannot fit, before any of it is made."""

from numbers import Integral
from typing import Any, NamedTuple

from .._input.task import Task
from .._input.used_columns import UsedColumns
from .._problem.working_memory import working_bytes
from .._runtime.memory import require_memory

# Upper bounds in bytes, beside the models. A cell has its entries in the grid and the results, and
# each of its targets may leave the facts for a warning. A fold has its generator and its lists.
_PER_CELL, _PER_TARGET, _PER_FOLD = 640, 384, 4096
_MODELS_IN_USE = 2  # by each running fold, to be scored; and as many by the final fit
_LARGEST_COUNT = 10**30  # past this, a size is refused all the same but cannot be printed


class SearchSize(NamedTuple):
    """The paths of a fold, the values of each, and the parameter that gives those."""

    n_paths: int
    n_values: int
    name: str
    keeps_models: bool = False


def count_of(values: Any) -> int:
    """The values that a count or a sequence asks for. Anything else is refused later, by name."""
    if isinstance(values, Integral):
        return min(max(int(values), 0), _LARGEST_COUNT)
    try:
        return len(values)
    except TypeError:
        return 1


def require_room_for_path(task: Task, used: UsedColumns, n_values: int) -> None:
    n_bytes = n_values * _cell_bytes(task, keeps_model=True) + _working_bytes(task, used)
    subject = f"a path of {n_values:,} values, each with {_coefficients(task)},"
    _require(n_bytes, subject, "Ask for fewer values, or drop some columns of X.")


def require_room_for_search(
    task: Task, used: UsedColumns, size: SearchSize, n_threads: int, n_folds: int, row_bytes: int
) -> None:
    """``row_bytes`` is what the folds' row numbers take."""
    n_bytes = n_folds * size.n_paths * size.n_values * _cell_bytes(task, size.keeps_models)
    n_bytes += n_folds * _PER_FOLD + row_bytes + _MODELS_IN_USE * task.model_bytes
    # Folds that do not divide evenly among the threads take turns with the first.
    n_running = min(n_folds, n_threads + n_folds % n_threads) if task.data.parts.is_local else 1
    n_bytes += n_running * _working_bytes(task, used)
    subject = (
        f"a search over {n_folds:,} fold(s) of {task.data.n_rows:,} rows, {size.n_paths:,} l1 "
        f"ratio(s) and {size.n_values:,} {size.name}"
    )
    cure = f"Ask for fewer {size.name}, fewer folds in cv, or fewer at once in n_jobs."
    if size.keeps_models:
        subject += f", with {_coefficients(task)} for each in coefs_paths_,"
        cure += " Or set store_paths=False."
    _require(n_bytes, subject, cure)


def _cell_bytes(task: Task, keeps_model: bool) -> int:
    # Each output has an intercept in float64 and in the data's type, and perhaps its own warning.
    n_bytes = _PER_CELL + _PER_TARGET * len(task.targets) + 16 * len(task.default_intercept)
    return n_bytes + keeps_model * task.model_bytes


def _working_bytes(task: Task, used: UsedColumns) -> int:
    n_rows, loss = task.data.n_rows if task.data.parts.is_local else 0, task.loss
    n_bytes = working_bytes(
        loss, n_rows, used.count, len(task.default_intercept), not loss.is_quadratic
    )
    return n_bytes + _MODELS_IN_USE * task.model_bytes


def _coefficients(task: Task) -> str:
    return f"{len(task.default_intercept):,} x {task.data.n_features:,} coefficients"


def _require(n_bytes: int, subject: str, cure: str) -> None:
    try:
        require_memory(n_bytes, subject)
    except MemoryError as error:
        raise MemoryError(f"{error} {cure}") from None
