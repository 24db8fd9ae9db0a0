"""A search's scores against the step size."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._common import axes_for, line_style, pyplot
from ._search import (
    SCATTERED,
    choose_metric,
    diverges,
    group_candidates,
    have_collapsed,
    step_parameter,
)


class StepSizeDisplay:
    """The cross-validated score against the step size, with the diverged steps marked.

    Use :meth:`from_search` to make one.

    Parameters
    ----------
    curves : dict
        Maps each curve's name to a dict of equal-length arrays: ``step_size`` (rising),
        ``mean_score``, ``std_score`` and ``diverged``.
    auto_scores : dict, default=None
        Maps a curve's name to its mean score with ``step_size="auto"``, drawn as a dashed level.
    score_name : str, default="Score"
        The label of the vertical axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of matplotlib Line2D
        For each curve, the scores of the steps that did not diverge.
    diverged_ : list of matplotlib Line2D
        For each curve, the crosses along the bottom edge that mark the diverged steps.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sagakit import SAGARidge
    >>> from sagakit.plot import StepSizeDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> search = GridSearchCV(SAGARidge(random_state=0), {"step_size": [0.03, 0.1, 0.3]})
    >>> display = StepSizeDisplay.from_search(search.fit(X, y), X, y)
    >>> display.lines_[0].get_xdata()
    array([0.03, 0.1 , 0.3 ])
    """

    def __init__(
        self,
        curves: Mapping[str, Mapping[str, ArrayLike]],
        *,
        auto_scores: Mapping[str, float] | None = None,
        score_name: str = "Score",
    ) -> None:
        self.curves = curves
        self.auto_scores = auto_scores
        self.score_name = score_name

    @classmethod
    def from_search(
        cls,
        search: Any,
        X: Any = None,
        y: Any = None,
        *,
        metric: str | None = None,
        fit_params: dict[str, Any] | None = None,
        ax: Any = None,
        line_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Plot a fitted search over ``step_size``.

        There is a curve for each setting of the other parameters. Where those were drawn at
        random, so that no two candidates share a setting, the candidates are drawn as points.

        Parameters
        ----------
        search : fitted search
            A ``GridSearchCV``, a ``RandomizedSearchCV`` or a halving search (of which the first
            round is drawn), over a sagakit estimator or a pipeline that holds one.
        X, y : array-like, default=None
            A search keeps only scores. Given the data, each candidate is fitted to it once more
            to see whether it diverges. Without it, divergence is inferred: a step is marked if
            its score is not finite, or if from that step on the scores have collapsed to below
            those of all shorter steps. That can miss a divergence, or mark a very noisy fit.
        metric : str, default=None
            Which score of a search with several. By default the one it refits on, or the first.
        fit_params : dict, default=None
            Keywords for those fits, such as the weights that the search was given.
        ax, line_kw
            See :meth:`plot`.

        Returns
        -------
        display : StepSizeDisplay
            The display, already plotted.
        """
        pyplot(cls)  # fail before the fits, not after
        check_is_fitted(search)
        if not hasattr(search, "cv_results_"):
            raise TypeError(f"Expected a fitted search, got {type(search).__name__}.")
        if (X is None) != (y is None):
            raise ValueError("Give both X and y, or neither.")
        # From scikit-learn 1.10 on, a halving search keeps its early rounds apart.
        results = getattr(search, "all_cv_results_", search.cv_results_)
        key = step_parameter(results)
        metric = choose_metric(search, metric)
        means, stds = results[f"mean_test_{metric}"], results[f"std_test_{metric}"]

        curves, auto_scores = {}, {}
        for name, candidates in group_candidates(results, key).items():
            steps = {c: results["params"][c][key] for c in candidates}
            numeric = sorted(
                (c for c in steps if isinstance(steps[c], Real)), key=steps.__getitem__
            )
            for automatic in steps.keys() - numeric:
                auto_scores[name] = float(means[automatic])
            if X is None:
                diverged = have_collapsed(means[numeric], stds[numeric])
            else:
                settings = (results["params"][c] for c in numeric)
                diverged = np.array(
                    [diverges(search.estimator, one, X, y, fit_params or {}) for one in settings],
                    dtype=bool,
                )
            curves[name] = {
                "step_size": np.array([steps[c] for c in numeric], dtype=np.float64),
                "mean_score": means[numeric],
                "std_score": stds[numeric],
                "diverged": diverged | ~np.isfinite(means[numeric]),
            }
        if metric == "score" and isinstance(search.scoring, str):
            metric = search.scoring
        score_name = f"Cross-validated {metric.replace('_', ' ')}"
        return cls(curves, auto_scores=auto_scores, score_name=score_name).plot(ax, line_kw=line_kw)

    def plot(self, ax: Any = None, *, line_kw: dict[str, Any] | None = None) -> Self:
        """Draw the mean scores, with a band of one standard deviation over the folds.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default a new figure is made.
        line_kw : dict, default=None
            Keywords for matplotlib's ``plot``.

        Returns
        -------
        display : StepSizeDisplay
            This display.
        """
        self.ax_ = ax = axes_for(self, ax)
        self.figure_ = ax.figure
        ax.set(xscale="log", xlabel="Step size", ylabel=self.score_name)
        self.lines_: list[Any] = []
        self.diverged_: list[Any] = []
        for name in self.curves:
            self._draw_curve(name, line_kw)

        if self.auto_scores:
            ax.plot([], [], "--", color="grey", linewidth=1, label='"auto" (preconditioned)')
        if any(len(crosses.get_xdata()) for crosses in self.diverged_):
            low, high = ax.get_ylim()
            rows = max(crosses.get_ydata().max(initial=0) for crosses in self.diverged_)
            ax.set_ylim(high - (high - low) / (1 - rows), high)  # room for them under the curves
            ax.plot([], [], "x", color="grey", markeredgewidth=2, label="diverged")
        if ax.get_legend_handles_labels()[0]:
            ax.legend()
        return self

    def _draw_curve(self, name: str, line_kw: dict[str, Any] | None) -> None:
        ax, curve = self.ax_, self.curves[name]
        diverged = np.asarray(curve["diverged"], dtype=bool)
        all_steps = np.asarray(curve["step_size"])
        steps = all_steps[~diverged]
        mean, std = (np.asarray(curve[key])[~diverged] for key in ("mean_score", "std_score"))
        defaults = {"label": name, "marker": "o"}
        if name == SCATTERED:
            defaults["linestyle"] = "none"
        (line,) = ax.plot(steps, mean, **line_style(defaults, line_kw))
        color = line.get_color()
        if name != SCATTERED:
            ax.fill_between(steps, mean - std, mean + std, color=color, alpha=0.15, linewidth=0)
        if self.auto_scores and name in self.auto_scores:
            ax.axhline(self.auto_scores[name], color=color, linestyle="--", linewidth=1)

        # A diverged score means nothing and would squash the rest, so it gets a row at the edge.
        height = 0.03 + min(0.04, 0.3 / len(self.curves)) * len(self.lines_)
        self.diverged_ += ax.plot(
            all_steps[diverged],
            np.full(diverged.sum(), height),
            "x",
            color=color,
            markeredgewidth=2,
            transform=ax.get_xaxis_transform(),
        )
        self.lines_.append(line)
