"""Estimates with their confidence intervals."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..inference import Summary
from ._common import axes_for, line_style

_INCHES_FOR_A_ROW, _TALLEST = 0.25, 40


class CoefficientDisplay:
    """A point for each estimate, and a bar for its confidence interval.

    Parameters
    ----------
    names : array-like of shape (n_terms,)
        The labels, from the top down.
    estimates : array-like of shape (n_terms,)
        A NaN keeps its label, and has no point.
    intervals : array-like of shape (n_terms, 2)
        Their lower and upper ends.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    line_ : matplotlib Line2D
        The points.
    bars_ : matplotlib LineCollection
        The intervals.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGARegressor
    >>> from sagakit.inference import summary
    >>> from sagakit.plot import CoefficientDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> display = CoefficientDisplay.from_summary(summary(SAGARegressor(0).fit(X, y), X, y))
    >>> len(display.line_.get_xdata())
    10
    """

    def __init__(self, names: ArrayLike, estimates: ArrayLike, intervals: ArrayLike) -> None:
        self.names, self.estimates, self.intervals = names, estimates, intervals

    @classmethod
    def from_summary(
        cls,
        summary: Summary,
        *,
        exponentiate: bool = False,
        intercept: bool = False,
        ax: Any = None,
        line_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Plot a table of :func:`sagakit.inference.summary`.

        Parameters
        ----------
        summary : Summary
            The table. Its ``terms`` choose what is drawn.
        intercept : bool, default=False
            Whether to draw the intercept beside the other terms, whose scale it seldom shares.
        exponentiate, ax, line_kw
            See :meth:`plot`.

        Returns
        -------
        display : CoefficientDisplay
            The display, already plotted.
        """
        if not isinstance(summary, Summary):
            raise TypeError(
                f"from_summary needs the result of sagakit.inference.summary. Got {summary!r:.60}."
            )
        is_term = np.array([name.rpartition(":")[2] != "intercept" for name in summary.names])
        shown = is_term | (intercept or not is_term.any())
        display = cls(summary.names[shown], summary.estimates[shown], summary.intervals[shown])
        return display.plot(ax, exponentiate=exponentiate, line_kw=line_kw)

    def plot(
        self, ax: Any = None, *, exponentiate: bool = False, line_kw: dict[str, Any] | None = None
    ) -> Self:
        """Draw the estimates, and a line where a term would have no effect.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default a new figure is made.
        exponentiate : bool, default=False
            Whether to draw odds ratios or relativities, on a logarithmic axis.
        line_kw : dict, default=None
            Keywords for matplotlib's ``plot``, for the points.

        Returns
        -------
        display : CoefficientDisplay
            This display.
        """
        values = np.column_stack([self.estimates, self.intervals])
        points, lower, upper = (np.exp(values) if exponentiate else values).T
        places, is_own, ax = np.arange(len(points)), ax is None, axes_for(self, ax)
        from matplotlib import ticker

        if is_own:
            ax.figure.set_figheight(min(1.5 + _INCHES_FOR_A_ROW * len(points), _TALLEST))
        ax.axvline(float(exponentiate), color="0.6", linewidth=0.8)
        style = line_style({"marker": "o", "markersize": 4, "linestyle": "none"}, line_kw)
        (self.line_,) = ax.plot(points, places, **style)
        self.bars_ = ax.hlines(places, lower, upper, colors=self.line_.get_color())
        if exponentiate:
            ax.set_xscale("log")
            is_narrow = not np.log10(np.divide(*ax.get_xlim()[::-1])) > 1
            locator = ticker.AutoLocator() if is_narrow else ticker.LogLocator(subs=(1, 2, 5))
            ax.xaxis.set(major_locator=locator, minor_locator=ticker.NullLocator())
            ax.xaxis.set_major_formatter("{x:g}")
        ax.set_yticks(places, list(map(str, np.ravel(self.names))), parse_math=False)
        ax.set(ylim=(len(points) - 0.5, -0.5), xlabel="Ratio" if exponentiate else "Coefficient")
        self.ax_, self.figure_ = ax, ax.figure
        return self
