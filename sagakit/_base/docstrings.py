"""The docstring sections that all estimators share."""

import inspect
import textwrap
from typing import TypeVar

from .loss_table import LOSS_PARAMETERS, REGRESSION_LOSSES

Documented = TypeVar("Documented")


def _loss_parameters() -> str:
    def paragraph(text: str, hanging: int = 4) -> str:
        return textwrap.fill(text, 92, initial_indent=" " * 4, subsequent_indent=" " * hanging)

    names = ", ".join(f'"{name}"' for name in REGRESSION_LOSSES)
    lines = ["", f'loss : {{{names}}}, default="squared_error"']
    lines += [paragraph("The loss of a row whose linear predictor is ``z``."), ""]
    for name, loss in REGRESSION_LOSSES.items():
        lines.append(paragraph(f'- "{name}": {loss.description}', hanging=6))
    for name, parameter in LOSS_PARAMETERS.items():
        lines += [f"{name} : float, default={parameter.default}", paragraph(parameter.description)]
    return "\n".join(lines)


_SECTIONS = {
    "solver_parameters": """
        solver : str or solver object, default="auto"
            "auto" takes the quickest method for the shape of the data; with a numeric step it is
            SAGA. Or name one of "saga", "sag", "svrg", "loopless_svrg", "sarah", "sgd", "gd",
            "incremental" and "dual_averaging"; or give an object from :mod:`sagakit.solvers`, which
            carries the method's own options. A search tunes those as ``solver__option``. The names
            of scikit-learn's other solvers mean "auto". The quantile loss and the hinge need
            "auto".
        step_size : "auto" or float, default="auto"
            With "auto", the step, scaling, preconditioner and acceleration are chosen from the
            data, and the fit backs off when the objective rises. A number runs the published
            method on the data as given, with exactly that step on the mean loss; see
            :meth:`safe_step_size`.
        sampling : {"auto", "uniform", "shuffle", "cyclic", "importance"}, default="auto"
            The order of the rows. With a numeric step, "auto" is cyclic for "incremental" and
            "dual_averaging", and uniform with replacement for the other methods.
        {stopping_parameters}
        fit_intercept : bool, default=True
            Whether to fit an intercept. It is never penalised.
        {column_parameters}
        random_state : int, RandomState instance or None, default=None
            Seeds the order of the rows.
        {verbose}
    """,
    "stopping_parameters": """
        tol : float, default=1e-6
            The fit stops once a duality gap proves that the objective is within this fraction of
            its minimum, and within this fraction of its decrease from the null model; or at the
            limit of the arithmetic if that comes first. 0 runs all of ``max_iter``. Where that is
            cheap, a fit at the default or tighter goes on to the digits of a direct solver.
        max_iter : int, default=1000
            The largest number of epochs. An epoch is as many sampled rows as X has, or one step
            on all of them.
    """,
    "column_parameters": """
        positive : bool, default=False
            Whether the coefficients must be non-negative.
        penalty_factor : array-like of shape (n_features,), dict or Series, default=None
            A multiplier of the penalty for each feature: 0 leaves it unpenalised, and ``inf``
            leaves it out of the model. Here and in the other options for each feature, a dict or
            a pandas Series names columns or coefficients, and the rest keep their defaults. A
            column's entry serves all its levels.
        standardize : bool, default=False
            Whether the penalty applies to the coefficients of numbers scaled to unit weighted
            variance. Levels and indicators are not scaled. X is not copied, and ``coef_`` stays
            in its units.
        bounds : tuple of (lower, upper), or dict of such tuples, default=None
            Limits on the coefficients, but not on the intercept, in the units of ``coef_``. Each
            side is None, a number, or one for each feature.
        categorical_features : "auto", list of names or positions, mask or None, default="auto"
            The columns that are factors, with one coefficient for each level seen in training.
            "auto" takes a data frame's text columns, and its categories whose levels are text.
        missing : {"error", "indicator"}, default="error"
            Under "indicator", a missing level is a level of its own. A missing number takes its
            column's weighted training mean, and the column gains a 0/1 coefficient.
        offset_column : str or int, default=None
            The name or position of a column of X that is added to the linear predictor, such as
            the logarithm of an exposure. It has no coefficient.
    """,
    "verbose": """
        verbose : int, default=0
            1 prints the fit's plan (the stages that it will try, with their estimated costs), and
            then shows a progress bar with the current gap. Without tqdm (the ``progress`` extra),
            the progress is printed as plain lines.
    """,
    "feature_groups": """
        feature_groups : "factors", array-like of shape (n_features,), dict or Series, default=None
            A label for each feature; "factors" makes each factor a group. The l1 term is then the
            sum of each group's norm times the root of its size, so a group enters or leaves whole.
            It takes no bounds or sign constraint, and ``penalty_factor`` must be equal within a
            group.
    """,
    "joint_outputs": """
        joint_outputs : bool, default=False
            Whether the l1 term takes the norm of a feature's or group's coefficients over all
            targets or classes, so that they use the same features. Targets need the squared loss,
            and are one solve. It takes no bounds or sign constraint.
    """,
    "single_fit_parameters": """
        warm_start : bool, default=False
            Whether to start from the coefficients of the previous fit, if their shape still fits.
        n_jobs : int, default=None
            The number of threads in one fit; -1 is all cores. So is None, unless
            ``OMP_NUM_THREADS``, ``threadpool_limits`` or joblib's workers set a limit.
    """,
    "cross_validation_parameters": """
        cv : int, splitter, iterable of (train, test) indices or "loo", default=None
            The folds, as in :func:`sklearn.model_selection.check_cv`. None is five, or as
            many as the largest class has rows if that is fewer. "loo" approximates leave-one-out
            from one path on all the rows; see :doc:`/paths`.
        {choice_parameters}
    """,
    "choice_parameters": """
        select : {"best", "1se"}, default="best"
            "best" takes the best mean score. "1se" takes the strongest penalty, at the same l1
            ratio, whose mean score is within one standard error over the folds of that.
        alpha_per_target : bool, default=False
            Whether each of several targets or labels gets its own penalty, at a common l1 ratio.
            The chosen values then have an entry for each.
        n_jobs : int, default=None
            The number of threads, which the folds share; -1 is all cores. So is None, unless
            ``OMP_NUM_THREADS``, ``threadpool_limits`` or joblib's workers set a limit.
    """,
    "idle_lasso_parameters": """
        precompute, copy_X, selection : object
            Accepted as in scikit-learn, with no effect.
    """,
    "idle_logistic_parameters": """
        dual, intercept_scaling : object
            Accepted as in scikit-learn, with no effect.
    """,
    "fit_arguments": """
        X : {array-like, data frame, sparse matrix} of shape (n_samples, n_features)
            The training data. A contiguous array, memory map or CSR matrix of float32 or float64
            is read in place, but steps on single rows copy a column-major one. Anything else is
            converted once. X is never changed. Dask's blocks stay on their workers.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. A classifier takes several as a 0/1 column for each label, dense or
            sparse, and fits a binary model to each.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Non-negative weights. A whole number acts as that many copies of the row.
    """,
    "samples": """
        X : {array-like, data frame, sparse matrix} of shape (n_samples, n_features)
            The samples.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. None is zero, even if the fit had an offset.
    """,
    "score_arguments": """
        X : {array-like, data frame, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. None is zero, with a warning if the fit had an offset.
    """,
    "offset": """
        offset : float or array-like of shape (n_samples,), default=None
            A known term of each row's linear predictor, such as the logarithm of an exposure. It
            is not stored: pass the new rows' to ``predict``. Three classes or more take none.
    """,
    "ties": """
        ties : {"efron", "breslow"}, default="efron"
            The rule for events at the same time. Efron's is R's default, and the nearer to the
            exact likelihood. Only under Breslow's does a whole weight act as copies of a row.
    """,
    "survival_arguments": """
        X : {array-like, data frame, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : structured array of shape (n_samples,), or array-like of shape (n_samples, 2)
            The fields (event, time), as in scikit-survival; or the columns (time, event). An event
            is True or 1, and a row that was censored at its time has False or 0.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Non-negative weights.
        offset : float or array-like of shape (n_samples,), default=None
            A known term of each row's linear predictor.
        entry : array-like of shape (n_samples,), default=None
            A row is at risk after its entry, up to and at its time. None is from the start.
        strata : array-like of shape (n_samples,), default=None
            A label for each row. Each stratum has a baseline hazard of its own.
    """,
    "survival_attributes": """
        coef_ : ndarray of shape (n_features,)
            The logarithms of the hazard ratios, in the float type of X.
        intercept_ : float
            0.0, since the baseline hazard takes its place.
        n_iter_ : int
            The epochs run.
    """,
    "loss_parameters": _loss_parameters(),
    "final_regression_attributes": """
        coef_ : ndarray of shape (n_features,)
            The coefficients of the final fit, in the float type of X.
        intercept_ : float
            Its intercept.
        n_iter_ : int
            Its epochs. The next five attributes describe the final fit too.
    """,
    "regression_attributes": """
        coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
            The coefficients, in the float type of X.
        intercept_ : float or ndarray of shape (n_targets,)
            The intercept; 0.0 if ``fit_intercept`` is False.
    """,
    "classification_attributes": """
        classes_ : ndarray of shape (n_classes,)
            The class labels, sorted.
        coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
            The coefficients, in the float type of X. Two classes share one row, and each of
            several labels has its own.
        intercept_ : ndarray of shape (1,) or (n_classes,)
            The intercepts. A class with no weight gets one so low that it is never predicted.
    """,
    "shared_attributes": """
        converged_ : bool
            Whether the fit reached ``tol``, or the limit of the arithmetic.
        dual_gap_ : float or ndarray of shape (n_targets,)
            The final bound on the objective's distance from its minimum, over the objective.
        solver_ : str
            The method that took the last steps; with several targets, the commonest. "none" if
            "auto" needed no step.
        step_size_ : float or ndarray of shape (n_targets,)
            The number given as ``step_size``; under "auto", the last step in the solver's own
            scaling.
        history_ : dict of ndarray
            Columns of equal length, ready for :class:`pandas.DataFrame`: "epoch", "n_gradients",
            "seconds", "objective" (the mean loss plus the penalty on that scale) and "dual_gap".
            With several targets their rows follow one another, and "target" tells them apart.
        n_features_in_ : int
            The number of columns of X in ``fit``. With factors, indicators or an offset column,
            the coefficients have another number, and :attr:`coef_names_` names them.
        feature_names_in_ : ndarray of shape (n_features,)
            The names of those columns, if X had names and all were strings.
    """,
}


def with_shared_sections(item: Documented) -> Documented:
    """Replace each ``{section}`` line in the docstring of a class or a method."""
    if item.__doc__ is not None:  # python -OO drops docstrings
        text = inspect.cleandoc(item.__doc__)
        for name, section in _SECTIONS.items():
            text = text.replace(f"{{{name}}}", inspect.cleandoc(section).rstrip())
        item.__doc__ = text
    return item
