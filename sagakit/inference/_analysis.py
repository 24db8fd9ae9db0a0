"""The steps from a reopened fit to its table, and what the user must be told on the way."""

import math
from collections.abc import Iterator

import numpy as np

from .._blocks import only
from .._input.columns import list_columns
from .._problem.losses.risk_sets import EVENT
from . import _sandwich, _starting_fit
from ._density import by_density
from ._estimates import Estimates
from ._fit import Fit
from ._forward_selection import by_forward_selection
from ._goodness import Deviances, aic, degrees_of_freedom, deviance
from ._newton_step import by_newton_step
from ._separation import marked_by_separation, without_separated_rows
from ._table import Summary
from ._terms import Mark, Terms

# With more coefficients than this for each row, a penalised fit is taken to be sparse. A loss that
# can be separated needs more rows.
_WIDE, _WIDE_IF_LOGIT = 0.8, 0.2
_WIDE_FOR_ONE_STEP = 0.5  # for the losses that have no method for sparse fits
_PRECISE, _NO_SHIFT = 1e-6, 3e-7  # a gap; and a step that changes no digit of the errors
_FEWEST_INLIERS, _ENOUGH_INLIERS = 1.5, 4  # for each coefficient
_FEW_CLUSTERS = 30
_NO_VARIANCE = 1e-14  # of that which the information gives

_DEBIASED = (
    "The fit has a penalty, so the estimates are debiased: they are not coef_, and the intervals "
    "are for the true coefficients."
)
_IF_SPARSE = (
    "With so many coefficients for the rows, this assumes that few are large, and that a few other "
    "columns explain each column. Otherwise the intervals cover less often than they claim."
)


class Analysis:
    def __init__(self, given: Fit, every: Terms, is_asked: np.ndarray, cov_type: str) -> None:
        self._given, self._every, self._cov_type = given, every, cov_type
        self._is_shown = np.append(
            ~given.is_left_out, given.task.fit_intercept and given.model._reports_intercept
        )
        self._is_asked, self._cautions = is_asked & self._is_shown, list[str]()
        if not self._is_asked.any():
            raise ValueError("terms names only coefficients that are held at zero.")
        order = np.roll(np.arange(len(is_asked)), 1)
        columns, k = order[self._is_asked[order]], given.problem.shape[1]
        self._classes, self._columns = (
            each.ravel() for each in np.meshgrid(np.arange(k > 1, k), columns, indexing="ij")
        )
        self._is_penalised, self._deviances = given.is_penalised, Deviances.of(given)
        self._fit, is_separated = given, np.zeros(len(is_asked) - 1, bool)
        df_model = degrees_of_freedom(given) if self._is_penalised else 0.0
        # Under separation the step would be long, so one that is nil rules that out too.
        is_precise = given.model.converged_ and given.model.dual_gap_ <= _PRECISE
        found = self._estimates(is_separated) if is_precise and not self._is_penalised else None
        if found is None or found.largest_shift > _NO_SHIFT:
            self._fit, is_separated = without_separated_rows(given)
            if self._fit is given and not given.model.converged_:
                _refuse_unconverged(given)
            if self._fit is not given or not self._is_penalised:
                _starting_fit.solve_again(self._fit)
            found = self._estimates(is_separated)
        self._found = found
        self._check_inliers()
        if not self._is_penalised:
            self._deviances = self._deviances._replace(of_fit=deviance(self._fit))
            df_model = self._fit.problem.stats.n_rows - found.df_resid
        self._aic = aic(self._fit, found, self._deviances.of_fit, df_model)
        self._covariance = self._covariance_of(found)
        for mark, is_marked in (
            (Mark.AT_A_BOUND, self._is_at_a_bound),
            (Mark.SEPARATED, marked_by_separation(given, is_separated)),
        ):
            found.marks |= dict.fromkeys(np.flatnonzero(is_marked[self._columns]).tolist(), mark)

    def _estimates(self, is_separated: np.ndarray) -> Estimates:
        fit, problem = self._fit, self._fit.problem
        self._is_at_a_bound = fit.is_at_a_bound()
        is_fixed = (self._is_at_a_bound & fit.objective.unpenalised)[:-1]
        n_lines = np.count_nonzero(fit.objective.movable) * max(problem.shape[1] - 1, 1)
        most = _WIDE_IF_LOGIT if fit.task.labelling else _WIDE
        self._is_wide = self._is_penalised and bool(n_lines > most * problem.stats.n_rows)
        if is_tall_only := problem.loss.has_corner or not problem.loss.is_row_separable:
            self._refuse_if_wide(int(n_lines))
        if self._is_penalised and (columns := _starting_fit.separating_columns(fit, is_separated)):
            self._is_wide = not is_tall_only
            self._cautions.append(
                f"The data are separable by {list_columns(self._every.names[columns].tolist())}, "
                "and only the penalty keeps the estimates finite. The intervals may be far off."
            )
        if self._is_penalised and (self._is_wide or not problem.loss.is_quadratic):
            _starting_fit.free_strong_effects(fit, is_separated)
        if self._is_penalised and not problem.loss.is_of_residual:
            _starting_fit.relax(fit, is_separated)
        lines = self._columns * problem.shape[1] + self._classes
        if problem.loss.has_corner:
            found, cautions = by_density(fit, lines, is_fixed, self._cov_type == "cluster")
            self._cautions = cautions
            return found
        method = by_forward_selection if self._is_wide else by_newton_step
        return method(fit, lines, is_fixed, self._cov_type != "nonrobust")

    def _refuse_if_wide(self, n_lines: int) -> None:
        problem, count, noun = self._fit.problem, self._fit.problem.stats.n_rows, "rows"
        if not problem.loss.is_row_separable:
            count, noun = int(only(problem.blocks).y[:, EVENT].sum()), "events"
        if self._is_penalised and n_lines - 1 > _WIDE_FOR_ONE_STEP * count:
            raise ValueError(
                f"Under a penalty and the {problem.loss.name} loss, summary needs at least twice "
                f"as many {noun} as coefficients. There are {count:,} and {n_lines - 1:,}."
            )

    def _check_inliers(self) -> None:
        """Under Huber's loss only they have curvature, and the fit makes one for each term."""
        if (problem := self._fit.problem).loss.smoothing_width is None:
            return
        n_inliers = round(sum(self._found.information.hessians.gather(np.sum)))
        used = problem.stats.n_rows - self._found.df_resid
        if n_inliers < _ENOUGH_INLIERS * used:
            message = (
                f"Only {n_inliers} residuals are within epsilon, too few for the errors of "
                f"{used:.0f} coefficients. Raise epsilon towards the size of a typical residual."
            )
            if n_inliers < _FEWEST_INLIERS * used:
                raise ValueError(message)
            self._cautions.append(message)

    def _covariance_of(self, found: Estimates) -> np.ndarray:
        fit, n_rows = self._fit, self._fit.problem.stats.n_rows
        covariance = found.covariance * (found.dispersion / fit.task.total_weight)
        self._df_of_tests, self._n_clusters = found.df_resid, 0
        if self._cov_type != "nonrobust":
            usual = covariance.diagonal()
            if self._cov_type == "cluster":
                covariance, self._n_clusters = _sandwich.by_clusters(fit, found)
                self._df_of_tests = self._n_clusters - 1
                if fit.problem.loss.is_row_separable:  # R and statsmodels leave Cox's as it is
                    covariance *= (
                        self._n_clusters / self._df_of_tests * (n_rows - 1) / found.df_resid
                    )
            else:
                covariance = _sandwich.by_rows(found)
                is_corrected = self._cov_type == "HC1" or self._is_wide
                covariance *= n_rows / found.df_resid if is_corrected else 1
            is_zero = np.flatnonzero(covariance.diagonal() < _NO_VARIANCE * usual).tolist()
            found.marks = dict.fromkeys(is_zero, Mark.NO_ROBUST_ERROR) | found.marks
        return (covariance + covariance.T) / 2

    def _names(self) -> np.ndarray:
        names, labelling = self._every.names[self._columns], self._given.task.labelling
        if labelling is None or self._given.problem.shape[1] == 1:
            return names
        classes = labelling.classes[self._given.task.targets[0]]
        return np.array([f"{label}:" for label in classes.tolist()], object)[self._classes] + names

    def warnings(self) -> Iterator[str]:
        names = self._names()
        for mark in Mark:
            if rows := sorted(row for row, own in self._found.marks.items() if own is mark):
                columns = list_columns(names[rows].tolist())
                yield f"There are no figures for {columns}: {mark.reason}."
        yield from self._cautions
        if getattr(self._given.model, "class_weight", None) and self._cov_type == "nonrobust":
            yield (
                "class_weight is taken as the rows' precision, which can make the errors too "
                "small. Pass cov_type='HC0'."
            )

    def _notes(self) -> Iterator[str]:
        given, every = self._given, self._every
        if self._is_penalised:
            yield f"{_DEBIASED} {_IF_SPARSE}" if self._is_wide else _DEBIASED
        is_held = np.append(given.is_left_out, False)
        if len(held := every.names[is_held & np.isin(every.sources, every.sources[self._columns])]):
            yield f"Held at zero, for reference: {', '.join(held)}."
        if given.task.labelling is not None:
            classes = given.task.labelling.classes.tolist()
            if given.problem.shape[1] > 1:
                first = np.array(classes, object)[given.task.targets[0]][0]
                yield f"Each class is compared with {first!r}."
            else:
                yield f"The estimates are log-odds of {classes[1]!r} against {classes[0]!r}."
        if not given.problem.loss.is_row_separable:
            yield "The estimates are logarithms of hazard ratios."
        if n_dropped := given.problem.stats.n_rows - self._fit.problem.stats.n_rows:
            yield f"{n_dropped:,} rows are fitted perfectly by separation, and do not count."
        if (self._is_at_a_bound & given.objective.unpenalised).any():
            yield "Coefficients at a bound are taken as known."
        if 0 < self._n_clusters < _FEW_CLUSTERS:
            yield "With so few clusters, the errors are often too small."
        yield from self.warnings()

    def table(self, estimator_name: str, level: float) -> Summary:
        found, every, problem = self._found, self._every, self._fit.problem
        marked, n_rows = list(found.marks), problem.stats.n_rows
        found.values[marked] = self._covariance[marked] = self._covariance[:, marked] = np.nan
        # A test of a column needs all its coefficients.
        shown = every.take(self._columns)
        is_partial = np.isin(shown.sources, every.sources[self._is_shown & ~self._is_asked])
        errors = (
            f"{self._n_clusters:,} clusters" if self._n_clusters else f"{self._cov_type} errors"
        )
        return Summary(
            names=self._names(),
            estimates=found.values,
            covariance=self._covariance,
            deviance=self._deviances.of_fit,
            null_deviance=self._deviances.of_constant,
            aic=float(self._aic),
            dispersion=found.dispersion if problem.loss.is_likelihood else math.nan,
            df_resid=found.df_resid,
            _level=level,
            _df_of_tests=self._df_of_tests if problem.loss.is_quadratic else math.inf,
            _terms=(shown.names, np.where(is_partial, -1, shown.sources), list(shown.labels)),
            _marks={row: mark.value for row, mark in found.marks.items()},
            _heading=f"{estimator_name}, {problem.loss.name} loss, {n_rows:,} rows, {errors}",
            _notes=list(self._notes()),
        )


def _refuse_unconverged(fit: Fit) -> None:
    if not fit.is_penalised:
        _starting_fit.solve_again(fit)  # it names any separation
    raise ValueError(
        "summary needs a fit that has converged, but converged_ is False. Heed the warning of fit, "
        "or raise max_iter, and fit again."
    )
