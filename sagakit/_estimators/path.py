"""The public function for a regularization path."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Bunch

from .._base.single_fit import SingleFitModel
from .._input.frames.fitted import coefficient_names
from .._input.task import Workspace
from .._reporting.convergence import warn_of
from .._reporting.progress import progress_bar
from .._selection.cells import Cells, narrowest
from .._selection.grid import choose_values
from .._selection.path import fit_path
from .._selection.size import count_of, require_room_for_path


def regularization_path(
    estimator: SingleFitModel,
    X: Any,
    y: ArrayLike,
    *,
    values: int | ArrayLike = 100,
    eps: float | str = "auto",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> Bunch:
    """Fit an estimator at each of a sequence of penalty strengths.

    Each fit starts from an extrapolation of those before it, so the path takes fewer epochs than
    as many separate fits. Each is solved to the estimator's ``tol``.

    Parameters
    ----------
    estimator : a sagakit estimator that does not cross-validate
        Gives every setting but the penalty's strength. It is left as it is.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The training data. The blocks of a Dask array or data frame stay on their workers.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets.
    values : int or array-like, default=100
        The values of a regressor's ``alpha`` or of the classifier's ``C``, in any order; or how
        many to space evenly on a log scale.
        Such a grid begins at the weakest penalty that zeroes every penalised coefficient. A pure
        l2 penalty never does, so its grid begins where the coefficients are close to zero.
    eps : float or "auto", default="auto"
        The ratio of the weakest penalty of that grid to the strongest. "auto" is 1e-3, or 1e-6 for
        a pure l2 penalty; for a Cox model with an l1 term and more columns than events, 1e-2.
    sample_weight : float or array-like of shape (n_samples,), default=None
        Non-negative weights.
    offset : float or array-like of shape (n_samples,), default=None
        A known term of each row's linear predictor.
    entry, strata : array-like of shape (n_samples,), default=None
        For :class:`SAGACoxRegression`, as in its ``fit``.

    Returns
    -------
    :class:`~sklearn.utils.Bunch`
        The path, from the strongest penalty to the weakest.

        param_name : {"alpha", "C"}
            The parameter that varies.
        param_values : ndarray of shape (n_values,)
            Its values.
        coefs, intercepts : ndarray of shape (n_values, ...)
            The estimator's ``coef_`` and ``intercept_`` at each value.
        n_iters, dual_gaps, converged : ndarray of shape (n_values,)
            The epochs, final gap and success of each fit; with several targets, the worst.
        feature_names, classes : ndarray or None
            The estimator's ``coef_names_``, unless X is a plain array; and its ``classes_``.

    See Also
    --------
    SAGALassoCV, SAGALogisticRegressionCV : Choose a point on the path by cross-validation.
    sagakit.plot.PathDisplay : Draws the path.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sagakit import SAGALasso, regularization_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> path = regularization_path(SAGALasso(random_state=0), X, y, values=[3.0, 1.0, 0.1])
    >>> (path.coefs != 0).sum(axis=1)
    array([0, 3, 7])
    """
    if not isinstance(estimator, SingleFitModel):
        raise TypeError(
            "estimator must be a SAGARegressor, SAGAElasticNet, SAGALasso, SAGARidge, "
            "SAGALogisticRegression, SAGALinearSVC or SAGACoxRegression. "
            f"Got {estimator!r} instead."
        )
    if getattr(estimator, "penalty", "auto") is None:
        raise ValueError("An estimator with penalty=None has no regularization path.")
    model = clone(estimator)
    settings, y = model._settings(), model._targets(y, entry, strata)
    with model._open(X, y, sample_weight, settings, offset=offset) as data:
        task = model._task(data)
        workspace = Workspace(task, model._n_threads(), not settings.is_automatic)
        require_room_for_path(task, workspace.columns, count_of(values))
        values = choose_values(model, workspace, settings, "values", values, eps)
        cells = Cells(values.shape, (len(task.default_intercept), data.n_features), data.dtype)
        shortfalls, at = [], slice(0, 0)
        with progress_bar(model.verbose, f"{type(model).__name__} path", len(values), "fit") as bar:
            for segment in fit_path(model, workspace, settings, values):
                at = slice(at.stop, at.stop + len(segment.values))
                cells.record(at, segment)
                workspace.put_back(segment.coefs, out=cells.coefs[at])
                cells.intercepts[at] = segment.intercepts
                shortfalls += segment.shortfalls
                if bar is not None:
                    bar.advance(segment.dual_gaps[-1], len(segment.values))
    warn_of(shortfalls, len(values) * len(task.targets), model, settings)
    coefs, intercepts = cells.coefs, narrowest(cells.intercepts, data.dtype)
    last = model._model_attributes(task, (coefs[-1], intercepts[-1]))
    if np.ndim(last["intercept_"]) == 0:
        has_intercept = task.fit_intercept and model._reports_intercept
        intercepts = intercepts[:, 0] if has_intercept else np.zeros(len(values))
    coefs = coefs.reshape(len(values), *last["coef_"].shape)
    return Bunch(
        param_name=model._strength_name,
        param_values=values,
        coefs=coefs,
        intercepts=intercepts,
        n_iters=cells.n_epochs,
        dual_gaps=cells.dual_gaps,
        converged=cells.converged,
        feature_names=coefficient_names(model),
        classes=getattr(model, "classes_", None),
    )
