"""
Survival from many genes
========================

These 400 patients are generated, with the expression of 1,000 genes each. Five of the genes change
the hazard. A lasso Cox model looks for them, with a penalty that cross-validation chooses, and then
predicts the survival of new patients.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from sagakit import SAGACoxRegressionCV
from sagakit.plot import ValidationDisplay

rng = np.random.default_rng(0)
X = rng.standard_normal((1400, 1000))
years = 5 * rng.weibull(1.5, len(X)) * np.exp(-X[:, :5] @ [0.5, -0.5, 0.4, -0.4, 0.3])
followed = rng.uniform(2, 12, len(X))
y = np.column_stack([np.minimum(years, followed), years <= followed])
X_train, y_train, X_new, y_new = X[:400], y[:400], X[400:], y[400:]

model = SAGACoxRegressionCV(l1_ratio=1, alphas=20, eps=0.1).fit(X_train, y_train)
print("The five largest coefficients belong to genes", np.sort(np.argsort(-abs(model.coef_))[:5]))
print(f"The concordance on new patients is {model.score(X_new, y_new):.2f}")

# %%
# The new patients are put in three groups by their predicted risk. Each group's mean predicted
# curve is drawn beside its Kaplan-Meier estimate. The penalty shrinks the coefficients, so the
# predicted curves lie a little closer together than the observed ones.
_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
ValidationDisplay.from_estimator(model, ax=left)
times = np.linspace(0, 10, 101)
groups = np.array_split(np.argsort(model.predict(X_new)), 3)
for rows, name in zip(groups, ("low", "middle", "high"), strict=True):
    predicted = model.predict_survival_function(X_new[rows], times).mean(axis=0)
    (line,) = right.plot(times, predicted, label=f"{name} risk")
    observed = stats.CensoredData.right_censored(y_new[rows, 0], y_new[rows, 1] == 0)
    right.plot(times, stats.ecdf(observed).sf.evaluate(times), ":", color=line.get_color())
right.set(xlabel="Years", ylabel="Survival: predicted (solid), observed (dotted)")
right.legend()
plt.show()
