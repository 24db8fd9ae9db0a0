"""
Ridge and lasso on the diabetes data
====================================

The experiment of Kra, "SAGA Algorithm: Theory, Convergence Proofs, and Experimental Validation"
(2025): SGD, SAG, SAGA and SVRG at fixed steps, from zero, with standardised columns, the raw target
and no intercept.

The report stops SAG and SAGA after 2,000 updates, which is between the fifth and the sixth epoch.
Here every method runs on to the same number of gradients, and the curves are means over 20 seeds.
The report gives SGD's step for ridge; the same is used for the lasso.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from sagakit import SAGARegressor
from sagakit.plot import ConvergenceDisplay
from sagakit.solvers import SGD

X, y = load_diabetes(return_X_y=True)
X, _, y, _ = train_test_split(X, y, test_size=0.2, random_state=42)
X, n_rows = scale(X), len(y)

PROBLEMS = {"Ridge": {"alpha": 1e-5, "l1_ratio": 0}, "Lasso": {"alpha": 1, "l1_ratio": 1}}
SVRG_LOOPS = {"Ridge": 20, "Lasso": 40}
METHODS = {
    "SGD": (SGD(schedule="inverse_sqrt"), 0.1),
    "SAG": ("sag", 1e-3),
    "SAGA": ("saga", 1e-3),
    "SVRG": ("svrg", 1e-2),
}


def mean_history(penalty, solver, step_size, n_epochs):
    model = SAGARegressor(**penalty, solver=solver, step_size=step_size, fit_intercept=False)
    model.set_params(tol=0, max_iter=n_epochs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*max_iter", ConvergenceWarning)
        histories = [model.set_params(random_state=seed).fit(X, y).history_ for seed in range(20)]
    return {key: np.mean([history[key] for history in histories], axis=0) for key in histories[0]}


optima, histories = {}, {}
_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (problem, penalty) in zip(axes, PROBLEMS.items(), strict=True):
    exact = SAGARegressor(**penalty, fit_intercept=False, tol=1e-14, random_state=0).fit(X, y)
    optima[problem] = exact.history_["objective"][-1]
    loops = SVRG_LOOPS[problem]  # each costs two passes over the data
    histories[problem] = {
        name: mean_history(penalty, solver, step, loops if name == "SVRG" else 2 * loops)
        for name, (solver, step) in METHODS.items()
    }
    ConvergenceDisplay(histories[problem]).plot(ax, x="n_gradients", optimum=optima[problem])
    ax.set_title(f"{problem}, alpha = {penalty['alpha']:g}: the methods as published")
plt.show()

# %%
# Distance from the optimum
# -------------------------


def excess(problem, method, n_gradients):
    """The objective above the optimum, interpolated between epochs on a log scale."""
    history = histories[problem][method]
    logs = np.log(np.maximum(history["objective"] - optima[problem], 1e-12))
    return np.exp(np.interp(n_gradients, history["n_gradients"], logs))


for problem, optimum in optima.items():
    budget = 2 * SVRG_LOOPS[problem] * n_rows
    print(f"{problem}: optimum {optimum:.6f}. Excess after 2,000 and {budget:,} gradients:")
    for method in METHODS:
        early, late = excess(problem, method, [2000, budget])
        print(f"  {method:5}{early:10.3g}{late:10.3g}")

# %%
# Beside the report
# -----------------
# The lasso's fall reproduces. The rate on ridge does not: the smallest eigenvalue of the Hessian is
# about 0.009, so along its direction a step of 0.001 gains only one part in 100,000.

start = histories["Lasso"]["SAGA"]["objective"][0]
end = optima["Lasso"] + excess("Lasso", "SAGA", 2000)
factor = (excess("Ridge", "SAGA", 2000) / excess("Ridge", "SAGA", 0)) ** (1 / 2000)
print(f"{'SAGA, first 2,000 updates':34}{'published':>10}{'measured':>10}")
for figure, published, measured, tolerance in [
    ("lasso objective at the start", 14800, start, 100),
    ("lasso objective at the end", 13400, end, 100),
    ("ridge excess, factor an update", 0.95, factor, 0.01),
]:
    verdict = "agrees" if abs(measured - published) <= tolerance else "DIFFERS"
    print(f"{figure:34}{published:10.5g}{measured:10.5g}  {verdict}")
