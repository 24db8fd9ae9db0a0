"""The bridge to the callbacks of scikit-learn 1.9. On older versions it does nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Adds nothing: ``set_callbacks`` exists only where scikit-learn has callbacks."""

    def with_callbacks(method: Callable[..., Any]) -> Callable[..., Any]:
        return method


__all__ = ["CallbackSupportMixin", "Hooks", "fit_hooks", "with_callbacks"]


class Hooks:
    """Tells an estimator's callbacks about the steps of its fit."""

    def __init__(self, context: Any, arguments: dict[str, Any]) -> None:
        self._context = context
        self._arguments = arguments

    def step(self, name: str, attributes: Callable[[], dict[str, Any]] | None = None) -> bool:
        """Report a finished step, and return whether a callback asks to stop.

        ``attributes`` gives what a copy of the estimator needs to predict at this point. A step is
        announced only when it is over, since no one knows beforehand which epoch is the last.
        """
        step = self._context.subcontext(task_name=name)
        step.call_on_fit_task_begin(**self._arguments)
        return step.call_on_fit_task_end(**self._arguments, reconstruction_attributes=attributes)


@contextmanager
def fit_hooks(
    estimator: Any, X: Any, y: Any, sample_weight: Any, n_steps: int | None = None
) -> Iterator[Hooks | None]:
    """Begin and end the root task of a fit. Yields None if the estimator has no callbacks."""
    if not getattr(estimator, "_skl_callbacks", None):
        yield None
        return
    metadata = None if sample_weight is None else {"sample_weight": sample_weight}
    arguments = {"estimator": estimator, "X": X, "y": y, "metadata": metadata}
    context = estimator._init_callback_context(max_subtasks=n_steps)
    context.call_on_fit_task_begin(**arguments)
    yield Hooks(context, arguments)
    context.call_on_fit_task_end(**arguments, reconstruction_attributes={})
