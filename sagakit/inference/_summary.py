"""The public function, and the checks of its arguments."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import parameters as checks
from .._input.frames.fitted import encoding_of
from .._runtime.blas import one_blas_thread
from .._runtime.memory import installed_memory
from . import _sandwich
from ._analysis import Analysis
from ._fit import reopened, single_fit_of
from ._table import Summary
from ._terms import Terms

_COPIES = 6  # of an array with a number for each coefficient and term, at once


def summary(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    cov_type: str = "nonrobust",
    clusters: ArrayLike | None = None,
    terms: Any = None,
    level: float = 0.95,
    entry: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> Summary:
    """Give a fitted model's estimates, with standard errors, p-values and confidence intervals.

    Without a penalty the figures are those of statsmodels' ``GLM``. With one, the estimates are
    debiased. :doc:`/inference` says what that assumes.

    Parameters
    ----------
    model : estimator of sagakit
        Fitted to one target. It may be cross-validated, and it is not changed.
    X : {array-like, data frame, sparse matrix} of shape (n_samples, n_features)
        The data that it was fitted on, in memory or on Dask. Any other is refused.
    y : array-like of shape (n_samples,)
        The targets of that fit.
    sample_weight : array-like of shape (n_samples,), default=None
        The weights of that fit. They are precisions, such as exposures or numbers of trials: a
        row's variance is inversely proportional to its weight.
    offset : array-like of shape (n_samples,), default=None
        The offset of that fit, unless it is a column of X.
    cov_type : {"nonrobust", "HC0", "HC1"}, default="nonrobust"
        "nonrobust" trusts the variance that the loss implies. "HC0" is the sandwich estimate, which
        does not, and "HC1" multiplies that by the rows over ``df_resid``. Huber's loss and the
        quantile loss imply no variance, so they get "HC0" by default.
    clusters : array-like of shape (n_samples,), default=None
        A label for each row. Rows of one cluster may be correlated. This overrules ``cov_type``.
    terms : str, int or list of those, default=None
        The columns or coefficients to report, and "intercept". None reports all. The others stay
        in the model, and may include a factor of very many levels.
    level : float, default=0.95
        The confidence level of the intervals.
    entry, strata : array-like of shape (n_samples,), default=None
        Those of a Cox model's fit.

    Returns
    -------
    Summary
        The table. A row without valid figures is NaN, and a warning gives the reason.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGARegressor
    >>> from sagakit.inference import summary
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> table = summary(SAGARegressor(alpha=0).fit(X, y), X, y, terms=[2, 3])
    >>> table.intervals.round(2)
    array([[4.19, 7.01],
           [0.67, 1.56]])
    """
    checks.check_option("cov_type", cov_type, ("nonrobust", "HC0", "HC1"))
    if not (isinstance(level, Real) and 0 < level < 1):
        checks.refuse("level", level, "a number between 0 and 1, such as 0.95")
    single = single_fit_of(model)
    every, y = Terms.of(encoding_of(single)), single._targets(y, entry, strata)
    is_asked = np.ones(len(every.names), bool) if terms is None else every.find(terms, "the model")
    _require_room(np.count_nonzero(is_asked), len(is_asked), len(np.atleast_1d(single.intercept_)))
    extras = {} if clusters is None else {"clusters": clusters}
    with reopened(single, X, y, sample_weight, offset, extras) as fit, one_blas_thread():
        if clusters is not None:
            fit.data.parts.gather(_sandwich.check_clusters)
            cov_type = "cluster"
        elif cov_type == "nonrobust" and not fit.problem.loss.is_likelihood:
            cov_type = "HC0"
        analysis = Analysis(fit, every, is_asked, cov_type)
    for message in analysis.warnings():
        warnings.warn(message, stacklevel=2)
    return analysis.table(type(model).__name__, float(level))


def _require_room(n_asked: int, n_coefficients: int, n_outputs: int) -> None:
    count = n_asked * max(n_outputs - 1, 1)
    if (n_bytes := _COPIES * 8 * count * n_coefficients * n_outputs) > installed_memory():
        raise MemoryError(
            f"The covariance of {count:,} estimates needs about {n_bytes / 2**30:,.0f} GiB, and "
            f"there are {installed_memory() / 2**30:,.1f} GiB. Name the columns that you want "
            "reported in terms; the others stay in the model."
        )
