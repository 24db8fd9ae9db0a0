"""
The order of the rows
=====================

After Gao and Stich, "Revisiting Incremental Gradient Methods" (2026): the proximal incremental
method, incremental dual averaging and SGD on a non-negative lasso, with the rows in cyclic,
shuffled and uniformly random order. The data is generated here, so the paper's claims can be
compared, but no figures.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sagakit import FiniteSum, SAGALasso, minimize

N, D, ALPHA = 50, 8, 0.05
SOLVERS = ["incremental", "dual_averaging", "sgd"]
ORDERS = ["cyclic", "shuffle", "uniform"]

rng = np.random.default_rng(0)
X = rng.standard_normal((N, D))
y = X @ [2, 1, 0.5, 0, 0, -0.5, -1, -2] + rng.standard_normal(N)

# %%
# Feasibility
# -----------
# The incremental method applies the constraint once an epoch; the other two do at every step.
# To see inside an epoch, the gradient below records the lowest coefficient that it is called with.


def lowest_coefficients(solver, sampling):
    """The lowest coefficient at each step of the first three epochs."""
    calls, seen = [], []

    def gradient(w, i):
        calls.append(w.min())
        return (X[i] @ w - y[i]) * X[i]

    def value(w, i):
        # After an epoch's steps, the objective is measured before any other gradient is.
        if i == 0:
            seen.extend(calls[-N:])
        return (X[i] @ w - y[i]) ** 2 / 2

    problem = FiniteSum(
        value,
        gradient,
        N,
        prox=lambda w, step: np.maximum(w - step * ALPHA, 0),
        penalty=lambda w: ALPHA * w.sum(),
    )
    settings = {"step_size": 0.005, "max_iter": 3, "random_state": 0}
    minimize(problem, np.zeros(D), solver=solver, sampling=sampling, **settings)
    return np.array(seen)


lowest = {
    (solver, order): lowest_coefficients(solver, order) for solver in SOLVERS for order in ORDERS
}
_, axes = plt.subplots(1, 3, figsize=(11, 3.3), sharey=True, layout="constrained")
for ax, order in zip(axes, ORDERS, strict=True):
    for solver, style in zip(SOLVERS, ["-", "-", "--"], strict=True):
        ax.plot(lowest[solver, order], style, label=solver)
    ax.set(title=order, xlabel="Steps")
axes[0].set_ylabel("Lowest coefficient")
axes[0].legend()
plt.show()

print(f"{'Lowest coefficient':20}{'published':>10}" + "".join(f"{order:>10}" for order in ORDERS))
for solver, is_feasible in [("incremental", False), ("dual_averaging", True)]:
    measured = np.array([lowest[solver, order].min() for order in ORDERS])
    verdict = "agrees" if np.all((measured >= 0) == is_feasible) else "DIFFERS"
    cells = "".join(f"{value:10.3f}" for value in measured)
    print(f"{solver:20}{'>= 0' if is_feasible else '< 0':>10}{cells}  {verdict}")

# %%
# Where each method stalls
# ------------------------
# With a constant step, none of the three reaches the optimum. The level is the mean excess of the
# objective over the second half of a run that is long enough to settle.

STEPS = np.array([0.001, 0.002, 0.004, 0.008, 0.016])
model = SAGALasso(ALPHA, positive=True, fit_intercept=False, random_state=0)
optimum = model.set_params(tol=1e-14).fit(X, y).history_["objective"][-1]


def level(solver, sampling, step):
    model.set_params(solver=solver, sampling=sampling, step_size=step, tol=0, max_iter=600)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*max_iter", ConvergenceWarning)
        return model.fit(X, y).history_["objective"][300:].mean() - optimum


levels = {key: np.array([level(*key, step) for step in STEPS]) for key in lowest}
_, axes = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
for ax, order in zip(axes, ORDERS, strict=True):
    for solver in SOLVERS:
        ax.loglog(STEPS, levels[solver, order], "o-", label=solver)
    ax.set(title=order, xlabel="Step size")
    ax.set_xticks(STEPS, [str(step) for step in STEPS])
    ax.set_xticks([], minor=True)
axes[0].set_ylabel("Objective above the optimum")
axes[0].legend()
plt.show()

print("Expected: the level grows with the step. Measured, as the p of level ~ step^p:")
print(f"{'':20}" + "".join(f"{order:>10}" for order in ORDERS))
for solver in SOLVERS:
    powers = [np.polyfit(np.log(STEPS), np.log(levels[solver, order]), 1)[0] for order in ORDERS]
    verdict = "agrees" if min(powers) > 0 else "DIFFERS"
    print(f"{solver:20}" + "".join(f"{power:10.1f}" for power in powers) + f"  {verdict}")
