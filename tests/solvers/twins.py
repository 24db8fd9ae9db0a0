"""An estimator's problem as a `FiniteSum`, so that `minimize` can replay a compiled fit."""

import numpy as np
from scipy import special

from sagakit import FiniteSum, minimize
from sagakit.solvers import (
    SAG,
    SAGA,
    SARAH,
    SGD,
    SVRG,
    DualAveraging,
    GradientDescent,
    Incremental,
    LooplessSVRG,
)
from tests.problems import Objective

# Periods that are shorter and longer than an epoch, and do not divide it.
VARIANTS = [
    SAGA(),
    SAGA(init_table=True),
    SAGA(average=True),
    SAG(),
    SAG(init_table=True, average=True),
    SVRG(),
    SVRG(inner_steps=7, cache=False),
    SVRG(inner_steps=41),
    SVRG(inner_steps=11, average=True),
    LooplessSVRG(),
    LooplessSVRG(probability=0.2, cache=False),
    SARAH(),
    SARAH(inner_steps=7),
    SARAH(inner_steps=41),
    SGD(),
    SGD(schedule="inverse_sqrt"),
    SGD(schedule="inverse"),
    SGD(schedule="inverse_sqrt", average=True),
    GradientDescent(),
    GradientDescent(search="backtracking", beta=0.6),
    Incremental(),
    Incremental(average=True),
    DualAveraging(),
    DualAveraging(average=True),
]


class Twin:
    """The unknown has a row for each output; its last column is the intercept."""

    def __init__(self, model, X, y, sample_weight=None):
        self.model = model
        self.objective = objective = Objective(model, X, y, sample_weight)
        n_rows = len(objective.y)
        self.rows = np.c_[objective.X * ~objective.excluded, np.full(n_rows, model.fit_intercept)]
        self.weights = objective.shares * n_rows
        n_outputs = objective.y.max() + 1 if objective.loss == "softmax" else 1
        self.start = np.zeros((n_outputs, self.rows.shape[1]))
        bound = {"logistic": 1 / 4, "softmax": 1 / 2}.get(objective.loss, 1)
        self.smoothness = self.weights * bound * (self.rows**2).sum(axis=1)
        self.problem = FiniteSum(
            lambda x, i: self.weights[i] * self.loss(self.rows[i] @ x.T, objective.y[i])[0],
            self.gradient,
            n_rows,
            prox=self.prox,
            penalty=self.penalty,
            smoothness=self.smoothness,
        )

    def loss(self, z, y):
        """One row's loss and its derivative."""
        if self.objective.loss == "softmax":
            odds = np.exp(z - z.max())
            return np.log(odds.sum()) + z.max() - z[y], odds / odds.sum() - (np.arange(len(z)) == y)
        if self.objective.loss == "logistic":
            return np.logaddexp(0, (1 - 2 * y) * z[0]), special.expit(z) - y
        if self.objective.loss == "poisson":
            return special.kl_div(y, np.exp(z[0])), np.exp(z) - y
        if self.objective.loss == "huber":
            epsilon = self.objective.epsilon
            return special.huber(epsilon, z[0] - y), np.clip(z - y, -epsilon, epsilon)
        return (z[0] - y) ** 2 / 2, z - y

    def gradient(self, x, i):
        slope = self.loss(self.rows[i] @ x.T, self.objective.y[i])[1]
        return self.weights[i] * slope[:, None] * self.rows[i]

    def prox(self, x, step):
        coef, objective = x[:, :-1], self.objective
        size = coef if objective.positive else np.abs(coef)
        shrunk = np.sign(coef) * np.maximum(size - step * objective.l1, 0)
        x[:, :-1] = shrunk / (1 + step * objective.l2)
        return x

    def penalty(self, x):
        coef = x[:, :-1]
        return np.sum(self.objective.l1 * np.abs(coef) + self.objective.l2 / 2 * coef**2)

    def replay(self, start=None):
        """The iterate after each epoch, and the history."""
        shared = ("solver", "step_size", "sampling", "tol", "max_iter", "random_state")
        iterates = []
        result = minimize(
            self.problem,
            self.start if start is None else start,
            callback=lambda state: iterates.append(state.x),
            **{name: getattr(self.model, name) for name in shared},
        )
        return iterates, result.history


def parameters(model):
    """A fitted estimator's coefficients and intercepts, laid out as the twin's unknown."""
    coef = np.atleast_2d(model.coef_)
    return np.c_[coef, np.broadcast_to(model.intercept_, len(coef))]
