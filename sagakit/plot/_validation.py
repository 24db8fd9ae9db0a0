"""A cross-validated estimator's held-out score against the strength of its penalty."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from .._selection.choice import choose, scored_folds, standard_error
from ._common import axes_for, inner_estimator, line_style, scale_to_penalties


class ValidationDisplay:
    """The mean held-out score along a path, with its standard error and both choices marked.

    Parameters
    ----------
    alphas : array-like of shape (n_values,)
        The strengths of the penalty.
    scores : array-like of shape (n_values, n_folds)
        Each fold's score.
    score_name : str, default="Score"
        The label of the vertical axis.
    is_loss : bool, default=False
        Whether lower is better.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    errorbar_ : matplotlib ErrorbarContainer
        The means, and one standard error to either side.
    best_line_, one_se_line_ : matplotlib Line2D
        The strengths that ``select="best"`` and ``select="1se"`` choose.
    end_marker_ : matplotlib Line2D or None
        An arrowhead on the best score, if that is at an end of the grid.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGALassoCV
    >>> from sagakit.plot import ValidationDisplay
    >>> model = SAGALassoCV(alphas=30, select="1se").fit(*load_diabetes(return_X_y=True))
    >>> display = ValidationDisplay.from_estimator(model)
    >>> print(display.one_se_line_.get_xdata()[0] == model.alpha_)
    True
    """

    def __init__(
        self,
        alphas: ArrayLike,
        scores: ArrayLike,
        *,
        score_name: str = "Score",
        is_loss: bool = False,
    ) -> None:
        self.alphas, self.scores = alphas, scores
        self.score_name, self.is_loss = score_name, is_loss

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, ax: Any = None, line_kw: dict[str, Any] | None = None
    ) -> Self:
        """Plot a fitted estimator's results. Of several l1 ratios, the best is drawn.

        Parameters
        ----------
        estimator : cross-validated estimator of sagakit
            Fitted; or a pipeline that ends in one. The classifier's ``alpha`` is ``1 / C``.
        ax, line_kw
            See :meth:`plot`.

        Returns
        -------
        display : ValidationDisplay
            The display, already plotted.
        """
        model = inner_estimator(estimator)
        check_is_fitted(model)
        if not hasattr(model, "dual_gap_") or not hasattr(model, "alphas_"):
            raise TypeError(
                "estimator must be a SAGALassoCV, SAGARidgeCV, SAGARegressorCV, "
                f"SAGACoxRegressionCV or SAGALogisticRegressionCV. Got {model!r} instead."
            )
        scores, (name, is_loss) = _by_fold(model), _measure(model)
        ratio = choose(scores, model.alphas_).ratio
        alphas = np.broadcast_to(model.alphas_, scores.shape[1:])[ratio]
        shown = scores[:, ratio].T * (-1 if is_loss else 1)
        return cls(alphas, shown, score_name=name, is_loss=is_loss).plot(ax, line_kw=line_kw)

    def plot(self, ax: Any = None, *, line_kw: dict[str, Any] | None = None) -> Self:
        """Draw the scores, with the penalty weakening from left to right.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. By default a new figure is made.
        line_kw : dict, default=None
            Keywords for matplotlib's ``errorbar``.

        Returns
        -------
        display : ValidationDisplay
            This display.
        """
        alphas, scores = np.asarray(self.alphas, float), np.asarray(self.scores, float).T
        if scores.shape[1:] != alphas.shape:
            raise ValueError(f"scores needs a row for each of the {len(alphas)} alphas.")
        choice = choose(scores[:, None] * (-1 if self.is_loss else 1), alphas)
        order = np.argsort(alphas)
        shown = scores[scored_folds(scores)][:, order]
        ax = axes_for(self, ax)
        style = line_style({"marker": "o", "markersize": 3}, line_kw)
        self.errorbar_ = ax.errorbar(
            alphas[order], shown.mean(axis=0), standard_error(shown), **{"ecolor": "0.75", **style}
        )
        self.best_line_, self.one_se_line_ = (
            ax.axvline(alphas[at], color="0.2", linewidth=1, linestyle=dashes, label=label)
            for at, dashes, label in (
                (choice.best, "--", "best"),
                (choice.within_one_error, ":", "within one standard error"),
            )
        )
        self.end_marker_ = None
        if len(alphas) > 1 and choice.best in order[[0, -1]]:
            side, label = "<>"[int(choice.best == order[0])], "at the end of the grid"
            best = alphas[choice.best], scores[scored_folds(scores), choice.best].mean()
            (self.end_marker_,) = ax.plot(
                *best, side, color="C3", markersize=9, label=label, zorder=3
            )
        scale_to_penalties(ax, alphas)
        ax.xaxis.set_inverted(True)
        ax.set(xlabel="alpha", ylabel=self.score_name)
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _by_fold(model: Any) -> np.ndarray:
    """The scores as (folds, l1 ratios, values), the higher the better."""
    if not is_classifier(model):
        scores = model.scores_ if hasattr(model, "scores_") else -model.mse_path_
        return scores.reshape(-1, *scores.shape[-2:]).transpose(2, 0, 1)
    if isinstance(model.scores_, dict):  # the legacy shapes
        return np.atleast_3d(next(iter(model.scores_.values()))).swapaxes(1, 2)
    return model.scores_


def _measure(model: Any) -> tuple[str, bool]:
    """The name of what was scored, and whether it is a loss."""
    scoring = getattr(model, "scoring", None)
    if callable(scoring):
        return "Held-out score", False
    if scoring not in (None, "warn"):
        return "Held-out " + scoring.removeprefix("neg_").replace("_", " "), scoring[:4] == "neg_"
    if hasattr(model, "best_score_") and not np.array_equal(model.scores_, -model.mse_path_):
        return "Held-out R²", False
    if is_classifier(model):
        return "Held-out accuracy", False
    names = {"squared_error": "squared error", "huber": "Huber loss, doubled"}
    names["quantile"] = "pinball loss, doubled"
    if hasattr(model, "ties"):
        return "Held-out partial likelihood deviance", True
    return "Held-out mean " + names.get(getattr(model, "loss", "squared_error"), "deviance"), True
