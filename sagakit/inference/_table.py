"""The table of estimates that ``summary`` gives."""

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special
from sklearn.utils import Bunch

from ._terms import Mark, Terms

_MOST_ROWS_SHOWN = 100
_SINGULAR = 1e-11  # of the largest eigenvalue of the estimates' correlations


@dataclass(eq=False, repr=False, kw_only=True)
class Summary:
    """Estimates of a model's coefficients, with their errors. :func:`summary` makes it.

    ``print`` shows the table, and so does a notebook. A row that has no valid figures is NaN.

    Attributes
    ----------
    names : ndarray of shape (n_terms,)
        "intercept", and then the names of ``coef_names_`` but for levels that are held at zero. A
        softmax has these for each class after the first, as in ``"virginica:intercept"``.
    estimates : ndarray of shape (n_terms,)
        Under a penalty they are debiased, and so differ from ``coef_``.
    std_errors : ndarray of shape (n_terms,)
        Their standard errors.
    p_values : ndarray of shape (n_terms,)
        Of two-sided tests against zero: t tests for the squared loss, and otherwise z tests.
    intervals : ndarray of shape (n_terms, 2)
        The lower and upper ends of the confidence intervals.
    covariance : ndarray of shape (n_terms, n_terms)
        Of the estimates.
    deviance, null_deviance : float
        Of the fit, and of the best constant model with the same offset.
    aic : float
        Akaike's criterion, with the effective number of coefficients. NaN for Huber's loss and the
        quantile loss.
    dispersion : float
        Pearson's estimate for the squared, gamma and Tweedie losses. For the others it is 1, unless
        the model has about as many coefficients as rows, or more.
    df_resid : float
        The rows that have any weight, less the degrees of freedom used.
    """

    names: np.ndarray
    estimates: np.ndarray
    covariance: np.ndarray
    deviance: float
    null_deviance: float
    aic: float
    dispersion: float
    df_resid: float
    std_errors: np.ndarray = field(init=False)
    p_values: np.ndarray = field(init=False)
    intervals: np.ndarray = field(init=False)
    # Plain values, so that a pickle names no private class.
    _level: float
    _df_of_tests: float  # infinite for z tests
    _terms: tuple[Any, ...]
    _marks: dict[int, str]
    _heading: str
    _notes: list[str]

    def __post_init__(self) -> None:
        self.std_errors, df = np.sqrt(self.covariance.diagonal()), self._df_of_tests
        tails, share = -np.abs(self._statistics), (1 + self._level) / 2
        self.p_values = 2 * (special.stdtr(df, tails) if df < np.inf else special.ndtr(tails))
        reach = special.stdtrit(df, share) if df < np.inf else special.ndtri(share)
        self.intervals = self.estimates[:, None] + np.outer(self.std_errors, [-reach, reach])

    @property
    def _statistics(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has errors of zero
            return self.estimates / self.std_errors

    def wald_test(self, terms: Any) -> Bunch:
        """Test that some coefficients are all zero, such as those of a factor.

        Parameters
        ----------
        terms : str, int or list of those
            Columns or coefficients of this table. Collinear ones do not count.

        Returns
        -------
        Bunch
            With ``statistic``, ``df`` (the number of coefficients tested) and ``p_value``. The
            statistic is F for the squared loss, and otherwise chi-squared.
        """
        own = Terms(*self._terms)
        # A softmax's rows can also be named with their classes.
        both = Terms(np.append(own.names, self.names), np.tile(own.sources, 2), own.labels)
        rows = np.flatnonzero(
            both.find(terms, "the whole of this table").reshape(2, -1).any(axis=0)
        )
        marked = [row for row in rows.tolist() if row in self._marks]
        invalid = [row for row in marked if self._marks[row] != Mark.COLLINEAR.value]
        if invalid or len(marked) == len(rows):
            row = (invalid or marked)[0]
            raise ValueError(f"{self.names[row]!r} cannot be tested: {self._marks[row]}.")
        rows = np.setdiff1d(rows, marked)
        errors, df = self.std_errors[rows], len(rows)
        values, vectors = np.linalg.eigh(
            self.covariance[np.ix_(rows, rows)] / errors / errors[:, None]
        )
        if not values[0] > _SINGULAR * values[-1]:
            raise ValueError(
                f"These {df} estimates have a singular covariance, as they do if the clusters or "
                "the rows are fewer, or their columns nearly collinear. Test fewer at once."
            )
        statistic = float((self._statistics[rows] @ vectors) ** 2 @ (1 / values))
        if self._df_of_tests == np.inf:
            return Bunch(statistic=statistic, df=df, p_value=float(special.chdtrc(df, statistic)))
        p_value = float(special.fdtrc(df, self._df_of_tests, statistic / df))
        return Bunch(statistic=statistic / df, df=df, p_value=p_value)

    def _columns(self, exponentiate: bool = False) -> dict[str, Any]:
        with np.errstate(over="ignore"):
            ends = np.column_stack([self.estimates, self.intervals])
            estimates, lower, upper = (np.exp(ends) if exponentiate else ends).T
        columns: dict[str, Any] = {"estimate": estimates, "std_error": self.std_errors}
        columns |= {"statistic": self._statistics, "p_value": self.p_values}
        columns |= {"lower": lower, "upper": upper}
        if self._marks:
            columns["note"] = [self._marks.get(row, "") for row in range(len(self.names))]
        return columns

    def to_frame(self, exponentiate: bool = False) -> Any:
        """Return the table as a pandas data frame, with the names as its index.

        Parameters
        ----------
        exponentiate : bool, default=False
            Whether to give the exponentials of the estimates and intervals: odds ratios under a
            logit link, relativities under a log link, and a Cox model's hazard ratios. The errors
            stay those of the logarithms.

        Returns
        -------
        pandas.DataFrame
            With the columns "estimate", "std_error", "statistic", "p_value", "lower" and "upper";
            and "note", if any row has no figures. ``attrs["notes"]`` has the table's notes.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                "to_frame needs pandas. Install it with: pip install pandas"
            ) from error
        frame = pd.DataFrame(self._columns(exponentiate), pd.Index(self.names, name="term"))
        frame.attrs["notes"] = list(self._notes)
        return frame

    def _cells(self) -> Iterator[list[str]]:
        columns, tail = self._columns(), 50 * (1 - self._level)
        test = "t" if self._df_of_tests < np.inf else "z"
        titles = ["estimate", "std error", test, "p-value", f"{tail:g}%", f"{100 - tail:g}%", ""]
        yield ["", *titles[: len(columns)]]
        formats = ["#.4g", "#.3g", ".2f", ".2g", "#.4g", "#.4g", ""]
        for row, name in enumerate(self.names[:_MOST_ROWS_SHOWN]):
            pairs = zip(columns.values(), formats, strict=False)
            yield [name, *(format(values[row], form).rstrip(".") for values, form in pairs)]

    def _footnotes(self) -> list[str]:
        n_more = len(self.names) - _MOST_ROWS_SHOWN
        figures = (
            f"Deviance {self.deviance:.6g} (null {self.null_deviance:.6g}), AIC {self.aic:.6g}, "
            f"dispersion {self.dispersion:.4g}, residual df {self.df_resid:.10g}."
        )
        return [f"to_frame() has {n_more:,} more rows."] * (n_more > 0) + [figures, *self._notes]

    def __repr__(self) -> str:
        rows = list(self._cells())
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
            for name, *cells in rows
        ]
        notes = [textwrap.fill(note, max(len(table[0]), 80)) for note in self._footnotes()]
        return "\n".join([self._heading, "", *table, "", *notes])

    def _repr_html_(self) -> str:
        titles, *rows = ([html.escape(cell) for cell in row] for row in self._cells())
        head = "".join(f"<th>{title}</th>" for title in titles)
        body = "".join(
            f"<tr><th>{name}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
            for name, *cells in rows
        )
        notes = "<br>".join(map(html.escape, self._footnotes()))
        return (
            f'<table class="dataframe"><caption>{html.escape(self._heading)}</caption><thead><tr>'
            f"{head}</tr></thead><tbody>{body}</tbody></table><p>{notes}</p>"
        )
