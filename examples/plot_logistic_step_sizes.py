"""
Step sizes in logistic regression
=================================

The experiment of Hofflin and Gubler, "Comparison of Incremental Algorithms and Their Application to
Logistic Regression" (EPFL, 2023): gradient descent, SGD, SVRG and SAGA at three steps, on three
sets of 1,000 points in 10 dimensions. There is no penalty and no intercept.

The points are drawn anew from the report's distributions, so only its findings can be compared.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linprog
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from sagakit import FiniteSum, SAGALogisticRegression, minimize
from sagakit.plot import ConvergenceDisplay
from sagakit.solvers import SAGA, SVRG

N, D, PASSES = 1000, 10, 60
STEPS = [0.05, 0.1, 0.5]
UNEVEN = np.repeat([4.0, 1.0], D // 2)
VARIANCES = [(1, 1), (2 * np.sqrt(D), 2 * np.sqrt(D)), (UNEVEN, 1 / UNEVEN)]
# Each method with the epochs that cost it PASSES passes over the data.
METHODS = {
    "GD": ("gd", PASSES),
    "SGD": ("sgd", PASSES),
    "SVRG": (SVRG(inner_steps=N // 2), PASSES // 3),
    "SAGA": (SAGA(init_table=True), PASSES - 1),
}

rng = np.random.default_rng(0)
y = np.repeat([-1, 1], N // 2)
sets = [
    np.vstack(
        [rng.normal(-1, np.sqrt(first), (N // 2, D)), rng.normal(1, np.sqrt(second), (N // 2, D))]
    )
    for first, second in VARIANCES
]


def history(X, **settings):
    model = SAGALogisticRegression(penalty=None, fit_intercept=False, random_state=0, **settings)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*max_iter", ConvergenceWarning)
        return model.fit(X, y).history_


def least_loss(X):
    """Zero if a plane through the origin separates the classes; no finite model attains that."""
    plane = linprog(np.zeros(D), A_ub=-y[:, None] * X, b_ub=-np.ones(N), bounds=(None, None))
    return 0.0 if plane.success else history(X, tol=1e-12)["objective"][-1]


least = [least_loss(X) for X in sets]
losses = {}
_, axes = plt.subplots(3, 3, figsize=(11, 9), sharex=True, sharey="row", layout="constrained")
for row, X in enumerate(sets):
    for ax, step in zip(axes[row], STEPS, strict=True):
        histories = {
            name: history(X, solver=solver, step_size=step, tol=0, max_iter=n_epochs)
            for name, (solver, n_epochs) in METHODS.items()
        }
        losses |= {(name, row, step): one["objective"] for name, one in histories.items()}
        ConvergenceDisplay(histories).plot(ax, x="n_gradients", y="objective")
        if least[row]:
            ax.axhline(least[row], color="black", linestyle=":", linewidth=1)
        ax.set(title=f"Set {row}{'' if least[row] else ' (separable)'}, step {step}", ylabel="Loss")
        ax.label_outer()
        ax.get_legend().set_visible(ax is axes[0, 0])
plt.show()

# %%
# Beside the report
# -----------------
# A run *converges* here if it has reached the least loss (the dotted line) to 0.1 %, or if its loss
# still falls at every one of its last ten epochs. On a separable set the loss has no floor to stall
# at, and falling over those epochs taken together is enough. Any other run *stalls*.


def converges(name, row, step):
    loss = losses[name, row, step]
    if least[row] == 0:
        return loss[-10:].mean() < loss[-20:-10].mean()
    return loss[-1] <= 1.001 * least[row] or np.all(np.diff(loss[-11:]) < 0)


print(f"Loss after {PASSES} passes (* stalls)\n{'set':>3}{'step':>6}{'least':>10}", end="")
print("".join(f"{name:>10} " for name in METHODS))
for row in range(3):
    for step in STEPS:
        cells = (
            f"{losses[name, row, step][-1]:10.3g}{' ' if converges(name, row, step) else '*'}"
            for name in METHODS
        )
        print(f"{row:3}{step:6}{least[row]:10.3g}{''.join(cells)}")

FINDINGS = [
    ("GD converges at every step", ["GD"], [0, 1, 2], STEPS, True),
    ("SGD stalls", ["SGD"], [0, 1, 2], STEPS, False),
    ("SVRG and SAGA converge at 0.05 and 0.1", ["SVRG", "SAGA"], [0, 1, 2], STEPS[:2], True),
    ("SVRG and SAGA fail at 0.5 on sets 0 and 1", ["SVRG", "SAGA"], [0, 1], STEPS[2:], False),
]
for finding, names, rows, steps, expected in FINDINGS:
    runs = [(name, row, step) for name in names for row in rows for step in steps]
    contrary = [run for run in runs if converges(*run) != expected]
    print(
        f"\nPublished: {finding}.\nMeasured: so in {len(runs) - len(contrary)} of {len(runs)} runs."
    )
    for name, row, step in contrary:
        print(
            f"  DIFFERS: {name} {'stalls' if expected else 'converges'} on set {row} at step {step}"
        )

# %%
# SVRG's plateaus
# ---------------
# The report also sees plateaus in SVRG's curve: the iterate waits during each full gradient.
# A history has one row an epoch, which hides them. With :func:`~sagakit.minimize`, a prox that
# changes nothing can record every step.

margins, iterates = y[:, None] * sets[1], [np.zeros(D)]


def record(w, step):
    if step == STEPS[0]:  # the stopping test calls the prox too, with other steps
        iterates.append(w)
    return w


problem = FiniteSum(
    lambda w, i: np.logaddexp(0, -margins[i] @ w),
    lambda w, i: -expit(-margins[i] @ w) * margins[i],
    N,
    prox=record,
    penalty=lambda w: 0.0,
    smoothness=(margins**2).sum(axis=1) / 4,
)
svrg = METHODS["SVRG"][0]
minimize(problem, np.zeros(D), solver=svrg, step_size=STEPS[0], max_iter=2, random_state=0)
n_steps = np.arange(len(iterates))
n_gradients = n_steps + N * np.ceil(n_steps / svrg.inner_steps)
loss = np.logaddexp(0, -margins @ np.transpose(iterates)).mean(axis=0)

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.semilogy(n_gradients, loss, drawstyle="steps-post", color="C2", linewidth=1)
ax.set(xlabel="Gradients computed", ylabel="Loss", title=f"SVRG on set 1 at step {STEPS[0]}")
plt.show()
