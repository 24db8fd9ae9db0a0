"""
Tuning the step size
====================

A numeric ``step_size`` runs the published method with exactly that step. Here a grid search asks
which step does most with 30 epochs, for three methods, and sets ``step_size="auto"`` beside them.
"""

# %%
# The grid is made of multiples of the step that theory gives SAGA on this data.
import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import scale

from sagakit import SAGALogisticRegression
from sagakit.plot import ConvergenceDisplay, StepSizeDisplay

# With so small a budget most fits end early; the plots show how far they got.
warnings.simplefilter("ignore", ConvergenceWarning)

X, y = load_breast_cancer(return_X_y=True)
X = scale(X)
model = SAGALogisticRegression(max_iter=30, random_state=0)
safe_step = model.safe_step_size(X, y)
print(f"Safe step: {safe_step:.2g}")


# %%
# Two scores answer two questions. The held-out loss says how well the model predicts. The duality
# gap says how near the optimum it is proved to be.
def proved_digits(model, X, y):
    while isinstance(model, Pipeline):
        model = model[-1]
    return -np.log10(max(np.max(model.dual_gap_), 1e-16))


search = GridSearchCV(
    model,
    {
        "solver": ["saga", "sag", "svrg"],
        "step_size": ["auto", *(safe_step * np.logspace(-1, 4, 11))],
    },
    scoring={"neg_log_loss": "neg_log_loss", "proved_digits": proved_digits},
    refit=False,
).fit(X, y)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, metric in zip(axes, search.scoring, strict=True):
    StepSizeDisplay.from_search(search, X, y, metric=metric, ax=ax)
    ax.axvline(safe_step, color="grey", linestyle=":")
plt.show()

# %%
# The dotted line is the safe step. It allows for the longest row at the loss's greatest curvature,
# so on this data much longer steps still converge, and do so sooner. With the automatic step, the
# method is also preconditioned: each direction gets a step of its own, which no single number can
# do.
models = {
    f"SAGA as published, {factor} x safe step": clone(model).set_params(
        step_size=factor * safe_step
    )
    for factor in (1, 10, 100)
}
models["SAGA preconditioned, automatic step"] = clone(model).set_params(solver="saga")
for name, one in models.items():
    one.fit(X, y)
    print(f"{name:>36}: gap {one.dual_gap_:.0e} after {one.n_iter_[0]} epochs")
ConvergenceDisplay.from_estimator(models)
plt.show()
