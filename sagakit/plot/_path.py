"""Coefficients along a regularisation path."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._estimators import regularization_path
from ._common import axes_for, line_style, pyplot, scale_to_penalties


class PathDisplay:
    """The coefficients of a model against the strength of its penalty.

    Parameters
    ----------
    path : Bunch
        The result of :func:`sagakit.regularization_path`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of matplotlib Line2D
        One line for each named feature, in the order in which they enter the model.
    others_ : matplotlib LineCollection
        The remaining features that are not zero throughout, in grey.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGALasso
    >>> from sagakit.plot import PathDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> display = PathDisplay.from_estimator(SAGALasso(random_state=0), X, y, values=20)
    >>> len(display.lines_), display.ax_.get_xlabel()
    (10, 'alpha')
    """

    def __init__(self, path: Mapping[str, Any]) -> None:
        self.path = path

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        values: int | ArrayLike = 100,
        eps: float | str = "auto",
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        target: Any = None,
        n_named: int = 10,
        ax: Any = None,
        line_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Compute an estimator's path and plot it.

        Parameters
        ----------
        estimator, X, y, values, eps, sample_weight, offset, entry, strata
            See :func:`sagakit.regularization_path`.
        target, n_named, ax, line_kw
            See :meth:`plot`.

        Returns
        -------
        display : PathDisplay
            The display, already plotted.
        """
        pyplot(cls)  # fail before the fits, not after
        rows = {"sample_weight": sample_weight, "offset": offset, "entry": entry, "strata": strata}
        path = regularization_path(estimator, X, y, values=values, eps=eps, **rows)
        return cls(path).plot(ax, target=target, n_named=n_named, line_kw=line_kw)

    def plot(
        self,
        ax: Any = None,
        *,
        target: Any = None,
        n_named: int = 10,
        line_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw a line for each feature, with the penalty weakening from left to right.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default a new figure is made.
        target : class label or int, default=None
            Whose coefficients to draw: a class, with three classes or more, or a column of a
            2-D ``y``. By default the first, which the axis label then names.
        n_named : int, default=10
            How many features get a colour and a legend entry: those that enter the model first
            as the penalty weakens. Of several that enter at once, as all do under l2, the largest
            coefficients come first.
        line_kw : dict, default=None
            Keywords for matplotlib's ``plot``, for the named features.

        Returns
        -------
        display : PathDisplay
            This display.
        """
        if not isinstance(n_named, int | np.integer) or n_named < 0:
            raise ValueError(f"n_named must be a non-negative integer, got {n_named!r}.")
        coefs, ylabel = self._coefficients(target)
        values, names = np.asarray(self.path["param_values"]), self.path.get("feature_names")
        sizes = np.abs(coefs).max(axis=0)
        strongest_first = np.argsort(-values if self.path["param_name"] == "alpha" else values)
        entries = np.where(sizes > 0, (coefs[strongest_first] != 0).argmax(axis=0), len(values))
        ranked = np.lexsort((-sizes, entries))[: np.count_nonzero(sizes)]

        ax = axes_for(self, ax)
        from matplotlib.collections import LineCollection

        # One collection, since a text model has too many features for a line object each.
        segments = [np.column_stack([values, coefs[:, j]]) for j in ranked[n_named:]]
        self.others_ = ax.add_collection(LineCollection(segments, colors="0.8", linewidths=0.6))
        self.lines_ = []
        for j in ranked[:n_named]:
            defaults = {"label": f"x{j}" if names is None else str(names[j])}
            self.lines_ += ax.plot(values, coefs[:, j], **line_style(defaults, line_kw))
        ax.update_datalim(np.column_stack([values, np.zeros(len(values))]))
        scale_to_penalties(ax, values)
        ax.xaxis.set_inverted(self.path["param_name"] == "alpha")
        ax.set(xlabel=self.path["param_name"], ylabel=ylabel)
        if self.lines_:
            labels = [line.get_label() for line in self.lines_]
            ax.legend(self.lines_, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _coefficients(self, target: Any) -> tuple[np.ndarray, str]:
        coefs = np.asarray(self.path["coefs"])
        coefs = coefs.reshape(len(coefs), -1, coefs.shape[-1])
        if coefs.shape[1] == 1:
            if target is not None:
                raise ValueError("This model has one set of coefficients; leave target as None.")
            return coefs[:, 0], "Coefficient"
        classes = self.path.get("classes")
        choices = list(range(coefs.shape[1])) if classes is None else np.asarray(classes).tolist()
        if target is not None and target not in choices:
            raise ValueError(f"target must be one of {choices}, got {target!r}.")
        index = 0 if target is None else choices.index(target)
        kind = "target" if classes is None else "class"
        return coefs[:, index], f"Coefficient for {kind} {choices[index]}"
