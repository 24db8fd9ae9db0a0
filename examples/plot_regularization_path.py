"""
A regularization path, and the point that cross-validation picks
================================================================

An l1 penalty lets the features of the breast cancer data into a logistic model one after another.
The upper panel shows their coefficients as the penalty weakens, and names the first eight to enter.
The lower one shows the loss on held-out rows, which is least long before every feature has entered.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

from sagakit import SAGALogisticRegression, SAGALogisticRegressionCV, regularization_path
from sagakit.plot import PathDisplay

data = load_breast_cancer()
# The solver needs no scaling, but the penalty treats features alike only if their units are alike.
X, y = scale(data.data), data.target

path = regularization_path(SAGALogisticRegression(l1_ratio=1, random_state=0), X, y, values=40)
path.feature_names = data.feature_names
model = SAGALogisticRegressionCV(
    Cs=path.param_values, l1_ratios=[1], scoring="neg_log_loss", random_state=0
).fit(X, y)

print(f"The path took {path.n_iters.sum()} epochs for {len(path.param_values)} fits.")
print(f"C = {model.C_:.2f} keeps {np.count_nonzero(model.coef_)} of {X.shape[1]} features.")

# %%
# The band is one standard deviation over the five folds.

figure, (upper, lower) = plt.subplots(
    2, sharex=True, figsize=(8, 6), height_ratios=[2, 1], layout="constrained"
)
PathDisplay(path).plot(upper, n_named=8)
upper.set_xlabel("")

losses = -model.scores_[:, 0]
mean, spread = losses.mean(axis=0), losses.std(axis=0)
lower.plot(model.Cs_, mean)
lower.fill_between(model.Cs_, mean - spread, mean + spread, alpha=0.2)
lower.set(xlabel="C", ylabel="held-out log loss")
for ax in (upper, lower):
    ax.axvline(model.C_, color="black", linestyle=":")
plt.show()
