"""Fit a classifier to raw data, then search over the solver and its step size."""

import warnings

from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sagakit import SAGALogisticRegression

X, y = load_breast_cancer(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

# The defaults need no scaling and no tuning, and stop on a proof of optimality.
model = SAGALogisticRegression(random_state=0).fit(X_train, y_train)
print("Breast cancer data, raw columns, default settings")
print(f"  {model.n_iter_[0]} epochs; proved within {model.dual_gap_:.0e} of the optimum")
print(f"  test accuracy {model.score(X_test, y_test):.3f}")

# A numeric step runs the published method. Which step does most with 20 epochs?
model = SAGALogisticRegression(max_iter=20, random_state=0)
pipeline = Pipeline([("scale", StandardScaler()), ("model", model)])
safe_step = model.safe_step_size(StandardScaler().fit_transform(X_train), y_train)
solvers = ["saga", "sag", "svrg"]
steps = ["auto", *(safe_step * factor for factor in (0.1, 1, 10, 100, 1000))]
search = GridSearchCV(
    pipeline, {"model__solver": solvers, "model__step_size": steps}, scoring="neg_log_loss"
)
with warnings.catch_warnings():
    # Short steps run out of epochs and long ones diverge; the scores show both.
    warnings.simplefilter("ignore", ConvergenceWarning)
    search.fit(X_train, y_train)


def label(step):
    return step if step == "auto" else f"{step:.2g}"


print("\nScaled columns, 20 epochs: cross-validated log loss (lower is better)")
print(f"  {'step size':<10}" + "".join(f"{solver:>8}" for solver in solvers))
losses = -search.cv_results_["mean_test_score"].reshape(len(solvers), len(steps))
for step, row in zip(steps, losses.T, strict=True):
    print(f"  {label(step):<10}" + "".join(f"{loss:8.3f}" for loss in row))

best = search.best_estimator_["model"]
print(f"\nBest: solver={best.solver}, step_size={label(best.step_size)}")
print(f"  test accuracy {search.best_estimator_.score(X_test, y_test):.3f}")
