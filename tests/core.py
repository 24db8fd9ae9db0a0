"""Small problems built directly on the numerical core, and their NumPy counterparts."""

from functools import partial

import numpy as np
from scipy import sparse, special

from sagakit._blocks import OneBlock, only
from sagakit._engine import Optimizer, Settings, Status, current_planner
from sagakit._input.dataset import Dataset, Part
from sagakit._input.task import Task, Workspace
from sagakit._input.used_columns import UsedColumns
from sagakit._matrix.csr import checked_csr
from sagakit._problem import (
    BoundedNet,
    ElasticNet,
    GammaLoss,
    GroupLasso,
    HuberLoss,
    LogisticLoss,
    PoissonLoss,
    SoftmaxLoss,
    SquaredLoss,
    TweedieLoss,
)
from sagakit._problem.losses.binomial import BinomialLoss
from sagakit._problem.losses.hinge import SquaredHingeLoss
from sagakit._problem.losses.joint_squared import JointSquaredLoss
from sagakit._problem.losses.negative_binomial import NegativeBinomialLoss
from sagakit._problem.penalties import Bounds
from sagakit.solvers import SAGA
from tests.problems import binomial, negative_binomial, tweedie
from tests.reference import Reference


def csr(X, index_type):
    X = sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(index_type), X.indptr.astype(index_type)
    return X


FORMS = {
    "dense64": lambda X: X,
    "dense32": lambda X: X.astype(np.float32),
    "csr64-32": lambda X: csr(X, np.int32),
    "csr64-64": lambda X: csr(X, np.int64),
    "csr32-32": lambda X: csr(X.astype(np.float32), np.int32),
    "csr32-64": lambda X: csr(X.astype(np.float32), np.int64),
}
# Passes read these too; steps on single rows do not.
ALL_FORMS = FORMS | {
    "columns64": np.asfortranarray,
    "columns32": lambda X: np.asfortranarray(X, np.float32),
}
LOSSES = {
    "squared": SquaredLoss(),
    "huber": HuberLoss(0.7),
    "poisson": PoissonLoss(),
    "gamma": GammaLoss(),
    "tweedie": TweedieLoss(1.4),
    "negative_binomial": NegativeBinomialLoss(0.6),
    "binomial": BinomialLoss(),
    "logistic": LogisticLoss(),
    "squared_hinge": SquaredHingeLoss(),
    "softmax3": SoftmaxLoss(3),
    "softmax6": SoftmaxLoss(6),
}


class NumpyPoisson(PoissonLoss):
    name, is_compiled = "poisson in NumPy", False

    def evaluate(self, z, y, weights):
        means = np.exp(z[:, 0])
        total = np.sum(special.kl_div(y, means) * (1 if weights is None else weights))
        return total, (means - y)[:, None], means


def table(n_rows, n_columns, seed=0, density=0.6):
    """Values that float32 holds exactly, so that every form is the same matrix."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, n_columns)) * (rng.random((n_rows, n_columns)) < density)
    return X.astype(np.float32).astype(float)


def targets(loss, X, seed=0):
    rng = np.random.default_rng(seed + 1)
    few = X[:, :4] - X[:, :4].mean(axis=0)
    z = few @ rng.standard_normal((few.shape[1], max(2, loss.n_outputs)))
    z /= z.std() or 1
    if isinstance(loss, BinomialLoss):
        return np.r_[0.5, rng.binomial(3, special.expit(z[1:, 0])) / 3]
    if isinstance(loss, LogisticLoss | SoftmaxLoss | SquaredHingeLoss):
        labels = (z + rng.gumbel(size=z.shape)).argmax(axis=1)
        labels[: z.shape[1]] = np.arange(z.shape[1])[: len(labels)]
        return labels.astype(float)
    if isinstance(loss, PoissonLoss | NegativeBinomialLoss):
        return rng.poisson(np.exp(z[:, 0])) + (np.arange(len(z)) == 0.0) * 1.0
    if isinstance(loss, GammaLoss | TweedieLoss):
        is_kept = (rng.random(len(z)) < 0.6) | (np.arange(len(z)) == 0) | (loss.parameter == 2)
        return rng.gamma(2, np.exp(z[:, 0] / 2)) * is_kept
    if isinstance(loss, JointSquaredLoss):
        return z + rng.standard_normal(z.shape)
    return z[:, 0] + rng.standard_normal(len(z))


def make_problem(X, loss, weights=None, form="dense64", fit_intercept=True, n_threads=1, y=None):
    y, X = targets(loss, X) if y is None else y, ALL_FORMS[form](X)
    X = checked_csr(X, n_threads) if sparse.issparse(X) else X
    return make_workspace(X, y, loss, weights, fit_intercept, n_threads).problem(0)


def make_workspace(stored, y, loss, weights=None, fit_intercept=True, n_threads=1):
    """Under a loss of one output, each column of y is a target of its own."""
    part = Part(0, stored, y, weights)
    data = Dataset(OneBlock(part), [part.survey()])
    is_joint, n_outputs = isinstance(loss, JointSquaredLoss), max(y[0].size, loss.n_outputs)
    outputs = [slice(at, at + loss.n_outputs) for at in range(0, n_outputs, loss.n_outputs)]
    intercept = np.zeros(n_outputs)
    task = Task(data, outputs, data.totals.sum(), loss, fit_intercept, intercept, is_joint=is_joint)
    every_column = UsedColumns(None, stored.shape[1])
    return Workspace(task, n_threads, keeps_row_count=True, columns=every_column)


def block_of(problem):
    return only(problem.blocks)


def rows_of(point):
    return only(point.rows)


def with_ones(X, fit_intercept=True):
    return np.c_[X, np.full(len(X), float(fit_intercept))]


def row_losses(loss, z, y):
    """Each row's value and derivatives, from SciPy's special functions."""
    kind = type(loss)  # a subclass must not pass for its parent
    if kind is SoftmaxLoss:
        one_hot, log_p = np.eye(z.shape[1])[y.astype(int)], special.log_softmax(z, axis=1)
        return -(log_p * one_hot).sum(axis=1), np.exp(log_p) - one_hot
    if kind is JointSquaredLoss:
        return ((z - y) ** 2).sum(axis=1) / 2, z - y
    z = z[:, 0]
    if kind is BinomialLoss:
        value, slope = binomial(z, y)
    elif kind is LogisticLoss:
        sign = 1 - 2 * y
        value, slope = np.logaddexp(0, sign * z), sign * special.expit(sign * z)
    elif kind is SquaredHingeLoss:
        shortfall = np.maximum(0, 1 - (2 * y - 1) * z)
        value, slope = shortfall**2, 2 * (1 - 2 * y) * shortfall
    elif kind in (PoissonLoss, NumpyPoisson):
        value, slope = special.kl_div(y, np.exp(z)), np.exp(z) - y
    elif kind in (GammaLoss, TweedieLoss):
        value, slope = tweedie(loss.parameter, z, y)
    elif kind is NegativeBinomialLoss:
        value, slope = negative_binomial(loss.parameter, z, y)
    elif kind is HuberLoss:
        value = special.huber(loss.parameter, z - y)
        slope = np.clip(z - y, -loss.parameter, loss.parameter)
    elif kind is SquaredLoss:
        value, slope = (z - y) ** 2 / 2, z - y
    else:
        raise NotImplementedError(f"Add the formula of {kind.__name__} to row_losses.")
    return value, slope[:, None]


def reference(X, loss, y=None, weights=None, fit_intercept=True, **terms):
    """The same problem as ``make_problem`` gives, in NumPy."""
    y = targets(loss, X) if y is None else y
    shares = np.full(len(X), 1 / len(X)) if weights is None else weights / weights.sum()
    losses = partial(row_losses, loss, y=y)
    return Reference(losses, X, shares, loss.n_outputs, fit_intercept, **terms)


def solve(problem, penalty, **settings):
    return Optimizer(
        problem, Settings(**{"solver": SAGA(), "planner": current_planner(), **settings})
    ).solve(penalty)


def final(solution):
    assert solution.status is Status.CONVERGED
    return solution.history["objective"][-1]


# Each is made from the terms of a ``Reference``. Groups are pairs of columns.
PENALTIES = {
    "none": {},
    "l2": {"l2": 0.05},
    "l1": {"l1": 0.06},
    "net": {"l1": 0.04, "l2": 0.03},
    "positive": {"l2": 0.1, "lower": 0.0},
    "bounds": {"l1": 0.03, "lower": -0.1, "upper": 0.25},
    "groups": {"l1": 0.06, "is_joint": False},
    "joint_groups": {"l1": 0.06, "l2": 0.01, "is_joint": True},
}


def make_penalty(n_columns, l1=0.0, l2=0.0, lower=-np.inf, upper=np.inf, is_joint=None):
    if is_joint is not None:
        groups, sizes = np.arange(n_columns) // 2, np.full(n_columns, 2)
        return GroupLasso(l1, l2, groups=groups, sizes=sizes, is_joint=is_joint)
    if upper < np.inf:
        return BoundedNet(l1, l2, bounds=Bounds.of(np.tile([[lower], [upper]], n_columns)))
    return ElasticNet(l1, l2, positive=lower == 0)


def make_table(n_rows, n_columns):
    """One column has no zero and is off centre. No entry is large, as fixed steps need."""
    X = np.tanh(2 * table(n_rows, n_columns)) * np.geomspace(0.8, 1.2, n_columns)
    X[:, 1] += 0.5
    return X
