"""
The hinge and the squared hinge
===============================

A support vector machine puts a margin between two classes, and pays for each row that lies inside
it or beyond it. The squared hinge pays much more for a row that is far on the wrong side, so a few
wrong labels turn its boundary. The hinge resists them better.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.inspection import DecisionBoundaryDisplay

from sagakit import SAGALinearSVC

rng = np.random.default_rng(0)
y = np.arange(300) % 2
X = rng.normal(0, [0.7, 1.5], (300, 2)) + np.outer(2 * y - 1, [1.5, 0])
is_wrong = np.arange(300) < 12
X[is_wrong], y[is_wrong] = rng.normal([5, 5], 0.4, (12, 2)), 0

# %%
# The solid line is the boundary, and the dashed ones are the edges of the margin.
_, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
for ax, loss in zip(axes, ("hinge", "squared_hinge"), strict=True):
    model = SAGALinearSVC(loss=loss, random_state=0).fit(X, y)
    DecisionBoundaryDisplay.from_estimator(
        model,
        X,
        ax=ax,
        plot_method="contour",
        levels=[-1, 0, 1],
        colors="k",
        linestyles=["--", "-", "--"],
    )
    ax.scatter(*X.T, c=np.where(y, "C1", "C0"), s=12)
    accuracy = model.score(X[~is_wrong], y[~is_wrong])
    ax.set_title(f'loss="{loss}"\n{accuracy:.0%} of the true labels are predicted')
plt.show()
