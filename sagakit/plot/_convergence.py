"""Progress of fits against the work done."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.optimize import OptimizeResult
from sklearn.utils.validation import check_is_fitted

from .._base.drop_in import solver_meant
from ._common import axes_for, describe, inner_estimator, line_style

_X_LABELS = {"epoch": "Epochs", "n_gradients": "Gradients computed", "seconds": "Seconds"}
_Y_LABELS = {
    "dual_gap": "Relative duality gap",
    "objective": "Objective",
    "optimality": "Optimality",
}


class ConvergenceDisplay:
    """The gap or the objective of several fits, against epochs, gradients or seconds.

    Use :meth:`from_estimator` for estimators, and the constructor for the results of
    :func:`sagakit.minimize`.

    Parameters
    ----------
    histories : dict
        Maps each curve's name to an estimator's ``history_`` or a result's ``history``.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of matplotlib Line2D
        One line for each history.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGALasso
    >>> from sagakit.plot import ConvergenceDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> fits = [SAGALasso(solver=name, random_state=0).fit(X, y) for name in ("saga", "svrg")]
    >>> display = ConvergenceDisplay.from_estimator(fits, x="n_gradients")
    >>> [line.get_label() for line in display.lines_]
    ['solver=saga (preconditioned)', 'solver=svrg (preconditioned)']
    """

    def __init__(self, histories: Mapping[str, Any]) -> None:
        self.histories = histories

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        x: str = "epoch",
        y: str = "auto",
        optimum: float | None = None,
        ax: Any = None,
        line_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Plot the history of one fitted estimator or of several.

        Parameters
        ----------
        estimator : estimator, or list or dict of estimators
            Fitted sagakit estimators, or pipelines and searches that end in one. A dict's keys
            name the curves; a list's curves are named by the parameters that differ. A named
            solver is marked "as published" under a numeric step, and else "preconditioned".
            A fit to several targets has a curve for each.
        x, y, optimum, ax, line_kw
            See :meth:`plot`.

        Returns
        -------
        display : ConvergenceDisplay
            The display, already plotted.
        """
        if isinstance(estimator, Mapping) and not isinstance(estimator, OptimizeResult):
            names = [str(name) for name in estimator]
            models = [_fitted_model(one) for one in estimator.values()]
        else:
            several = estimator if isinstance(estimator, list | tuple) else [estimator]
            models = [_fitted_model(one) for one in several]
            names = _distinct_names(models)
        histories: dict[str, Any] = {}
        for name, model in zip(names, models, strict=True):
            histories |= _by_target(name, model.history_)
        return cls(histories).plot(ax, x=x, y=y, optimum=optimum, line_kw=line_kw)

    def plot(
        self,
        ax: Any = None,
        *,
        x: str = "epoch",
        y: str = "auto",
        optimum: float | None = None,
        line_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the curves, on a log scale unless the objective goes down to zero or below.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default a new figure is made.
        x : {"epoch", "n_gradients", "seconds"}, default="epoch"
            The measure of work. Gradients are the fair one across methods.
        y : {"auto", "dual_gap", "objective", "optimality"}, default="auto"
            ``"auto"`` is the gap if every history has one and no ``optimum`` is given, and
            otherwise the objective. Only :func:`sagakit.minimize` records ``"optimality"``.
        optimum : float, default=None
            The least objective. If given, the objective's excess over it is drawn.
        line_kw : dict, default=None
            Keywords for matplotlib's ``plot``.

        Returns
        -------
        display : ConvergenceDisplay
            This display.
        """
        y = self._choose_y(y, optimum)
        if x not in _X_LABELS:
            raise ValueError(f"x must be one of {list(_X_LABELS)}, got {x!r}.")
        curves = {
            name: (_column(name, history, x), _column(name, history, y) - (optimum or 0.0))
            for name, history in self.histories.items()
        }
        ax = axes_for(self, ax)
        self.lines_ = []
        for name, (work, error) in curves.items():
            defaults = {"label": name, "marker": "o" if len(work) == 1 else ""}
            self.lines_ += ax.plot(work, error, **line_style(defaults, line_kw))

        errors = np.concatenate([error for _, error in curves.values()])
        is_error = y != "objective" or optimum is not None
        if np.any(errors > 0) and (is_error or not np.any(errors <= 0)):
            ax.set_yscale("log")
            _crop_blow_ups(ax, [error for _, error in curves.values()])
        ylabel = _Y_LABELS[y] if optimum is None else "Objective above the optimum"
        ax.set(xlabel=_X_LABELS[x], ylabel=ylabel)
        if x == "n_gradients":
            from matplotlib.ticker import EngFormatter

            ax.xaxis.set_major_formatter(EngFormatter(sep=""))
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _choose_y(self, y: str, optimum: float | None) -> str:
        if not isinstance(self.histories, Mapping) or not self.histories:
            raise ValueError("histories must be a dict with at least one named history.")
        if y == "auto":
            has_gaps = all("dual_gap" in history for history in self.histories.values())
            return "dual_gap" if has_gaps and optimum is None else "objective"
        if y not in _Y_LABELS:
            raise ValueError(f"y must be one of {['auto', *_Y_LABELS]}, got {y!r}.")
        if optimum is not None and y != "objective":
            raise ValueError(f'optimum goes with y="objective", got y={y!r}.')
        return y


def _fitted_model(estimator: Any) -> Any:
    if isinstance(estimator, OptimizeResult):
        raise TypeError(
            "from_estimator takes estimators. For a result of minimize, use "
            "ConvergenceDisplay({name: result.history}).plot()."
        )
    model = inner_estimator(estimator)
    check_is_fitted(model)
    if not hasattr(model, "history_"):
        raise TypeError(f"{type(model).__name__} has no history_; expected a sagakit estimator.")
    return model


def _distinct_names(models: list[Any]) -> list[str]:
    parameters = [model.get_params(deep=False) for model in models]
    if len({type(model) for model in models}) == 1:
        differing = [key for key in parameters[0] if len({repr(p[key]) for p in parameters}) > 1]
        names = [describe({key: p[key] for key in differing or ["solver"]}) for p in parameters]
    else:
        names = [type(model).__name__ for model in models]
    names = [name + _form_of(own) for name, own in zip(names, parameters, strict=True)]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return names


def _form_of(parameters: dict[str, Any]) -> str:
    """One name of a solver stands for two methods, of very different speeds."""
    if not isinstance(parameters.get("step_size", "auto"), str):
        return " (as published)"
    return "" if solver_meant(parameters.get("solver", "auto")) == "auto" else " (preconditioned)"


def _by_target(name: str, history: Mapping[str, np.ndarray]) -> dict[str, Any]:
    if "target" not in history:
        return {name: history}
    return {
        f"{name}, target {target}": {
            key: column[history["target"] == target] for key, column in history.items()
        }
        for target in np.unique(history["target"])
    }


def _column(name: str, history: Any, key: str) -> np.ndarray:
    if key not in history:
        raise ValueError(f"The history {name!r} has no {key!r}; it has {list(history)}.")
    return np.asarray(history[key], dtype=np.float64)


def _crop_blow_ups(ax: Any, errors: list[np.ndarray]) -> None:
    """Let a diverging curve leave by the top, so that it does not flatten the others."""
    shown = [error[np.isfinite(error) & (error > 0)] for error in errors]
    top = 1e3 * max((error[0] for error in shown if error.size), default=np.inf)
    everything = np.concatenate(shown)
    if np.any(everything > top):
        ax.set_ylim(everything.min() / 3, top)
