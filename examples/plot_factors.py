"""
Selecting whole factors
=======================

A lasso picks single columns, so it keeps some levels of a one-hot factor and drops others. With
``feature_groups``, a factor's columns enter or leave together. Here two of twelve generated factors
affect the target.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sagakit import SAGALasso, SAGALassoCV, regularization_path
from sagakit.plot import ValidationDisplay

rng = np.random.default_rng(0)
factors = pd.DataFrame(rng.integers(6, size=(400, 12)), columns=list("ABCDEFGHIJKL"))
y = np.linspace(-1, 1, 6)[factors.A] + np.tile([-0.4, 0.4], 3)[factors.B] + rng.normal(size=400)
X = pd.get_dummies(factors.astype("category"), dtype=float)
groups = X.columns.str[0]

# %%
# ``select="1se"`` takes the strongest penalty that scores within one standard error of the best.
grouped = SAGALassoCV(feature_groups=groups, alphas=40, eps=0.02, select="1se").fit(X, y)
plain = SAGALassoCV(alphas=40, eps=0.02, select="1se").fit(X, y)
for name, model in ("Group lasso", grouped), ("Lasso", plain):
    print(f"{name}: {', '.join(X.columns[model.coef_ != 0])}")

# %%
# The path, with a line for each column and a colour for each factor that was kept.
path = regularization_path(SAGALasso(feature_groups=groups), X, y, values=grouped.alphas_)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained", sharex=True)
kept = groups[grouped.coef_ != 0].unique()
left.plot(path.param_values, path.coefs[:, ~groups.isin(kept)], color="0.8", linewidth=0.8)
for number, factor in enumerate(kept):
    lines = left.plot(path.param_values, path.coefs[:, groups == factor], color=f"C{number}")
    lines[0].set_label(f"factor {factor}")
left.axvline(grouped.alpha_, color="0.2", linestyle=":", linewidth=1)
left.set(xlabel="alpha", ylabel="Coefficient")
left.legend()
ValidationDisplay.from_estimator(grouped, ax=right)
plt.show()
