"""The deviances and the likelihood of a fit, by the conventions of statsmodels' ``GLM``."""

from typing import NamedTuple

import numpy as np

from .._matrix import design_matrix
from .._problem.block import Block
from ._estimates import Estimates, Jacobian
from ._fit import Fit
from ._information import Information


class Deviances(NamedTuple):
    of_fit: float
    of_constant: float

    @classmethod
    def of(cls, fit: Fit) -> "Deviances":
        problem, twice = fit.problem, 2 * fit.task.total_weight
        (null,) = problem.blocks.mean(_loss_of_a_constant, problem.best_constant)
        return cls(deviance(fit), twice * null)


def deviance(fit: Fit) -> float:
    return 2 * fit.task.total_weight * fit.point().iterate.loss


def _loss_of_a_constant(block: Block, constant: np.ndarray) -> tuple[float]:
    """Whether or not the model has an intercept."""
    nothing = np.empty((block.design.n_rows, 0))
    design = design_matrix(nothing, block.design.weights, fit_intercept=True, n_threads=1)
    return (block.on(design).evaluate(np.array([constant], float)).loss,)


def degrees_of_freedom(fit: Fit) -> float:
    """The effective number of a penalised fit's coefficients."""
    point = fit.point()
    return Jacobian(fit, point, Information(point, is_observed=False)).degrees_of_freedom()


def aic(fit: Fit, found: Estimates, of_fit: float, df_model: float) -> float:
    """A dispersion does not count as a parameter. NaN if the loss is no likelihood."""
    problem, dispersion = fit.problem, found.dispersion if fit.problem.loss.has_dispersion else 1.0
    if not problem.loss.is_likelihood:
        return np.nan
    if problem.loss.is_quadratic:  # that of maximum likelihood
        dispersion = of_fit / problem.stats.n_rows
    if not dispersion > 0:
        return -np.inf
    (saturated,) = problem.blocks.mean(_saturated, fit.task.total_weight / dispersion)
    return of_fit / dispersion - 2 * saturated + 2 * df_model


def _saturated(block: Block, total_precision: float) -> tuple[float]:
    precisions = total_precision * block.row_shares()
    return (block.loss.saturated_log_likelihood(block.y, precisions).sum() / block.share,)
