"""
Gradient descent in the plane
=============================

Ten steps of gradient descent on :math:`f(x, y) = (0.75x - 1.5)^2 + (y - 2)^2 + xy/4` from (5, 4),
at six fixed steps, with backtracking and with a line search. For :func:`~sagakit.minimize`, a
single function is a sum of one term.
"""

import matplotlib.pyplot as plt
import numpy as np

from sagakit import FiniteSum, minimize
from sagakit.solvers import GradientDescent


def f(x, y):
    return (0.75 * x - 1.5) ** 2 + (y - 2) ** 2 + x * y / 4


def gradient(x, y):
    return np.array([1.5 * (0.75 * x - 1.5) + y / 4, 2 * (y - 2) + x / 4])


START = np.array([5.0, 4.0])
problem = FiniteSum(lambda point, i: f(*point), lambda point, i: gradient(*point), n_terms=1)


def ten_steps(solver, step_size):
    path = [START]
    settings = {"solver": solver, "step_size": step_size, "tol": 0, "max_iter": 10}
    minimize(problem, START, callback=lambda state: path.append(state.x), **settings)
    return np.array(path)


STEPS = {f"step {step}": step for step in (0.01, 0.1, 0.2, 0.3, 0.5, 0.75)}
paths = {name: ten_steps("gd", step) for name, step in STEPS.items()}
paths["backtracking from 1"] = ten_steps(GradientDescent(search="backtracking"), 1.0)
paths["line search"] = ten_steps(GradientDescent(search="exact"), 1.0)
minimiser = minimize(problem, START, solver="gd").x

grid = np.meshgrid(np.linspace(-0.5, 5.5, 100), np.linspace(-0.5, 4.5, 100))
_, axes = plt.subplots(2, 4, figsize=(12, 5.6), sharex=True, sharey=True, layout="constrained")
for ax, (name, path) in zip(axes.flat, paths.items(), strict=True):
    ax.contour(*grid, f(*grid), f(*minimiser) + np.linspace(0.3, 4, 10) ** 2, colors="0.8")
    ax.plot(*path.T, "o-", markersize=4)
    ax.plot(*minimiser, "*", color="C3", markersize=10)
    ax.set(title=name, aspect="equal")
plt.show()

# %%
# Beside the theory
# -----------------
# On a quadratic, a fixed step multiplies the error by ``I - step * hessian``, so the tenth iterate
# is known exactly. The best fixed step is ``2 / (mu + L)``, and steps above ``2 / L`` diverge.

KNOWN = np.array([1.6, 1.8])
verdict = "agrees" if np.allclose(minimiser, KNOWN) else "DIFFERS"
print(f"Minimiser: known {KNOWN}, measured {minimiser.round(8)}: {verdict}")

hessian = np.array([gradient(1, 0), gradient(0, 1)]) - gradient(0, 0)
mu, L = np.linalg.eigvalsh(hessian)
print(f"Best fixed step {2 / (mu + L):.3f}; divergence above {2 / L:.3f}\n")
print(f"{'Distance after ten steps':26}{'theory':>10}{'measured':>10}")
for name, path in paths.items():
    theory = ""
    if name in STEPS:
        error = np.linalg.matrix_power(np.eye(2) - STEPS[name] * hessian, 10) @ (START - KNOWN)
        theory = f"{np.linalg.norm(error):.3g}"
    print(f"{name:26}{theory:>10}{np.linalg.norm(path[-1] - KNOWN):10.3g}")
