"""Pickle fitted estimators of this release, for every later release to load.

Run ``python -m tests.estimators.write_pickles`` before a release and commit the new file. When the
format changes between releases, give the file a name as the argument, such as ``format-3``. Never
change or delete an old one.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import sagakit
from sagakit.solvers import SVRG
from tests.problems import base_data

FOLDER = Path(__file__).parent / "pickles"


def fitted_records():
    """One fitted model of each kind, with its training data and what it predicts for them."""
    data = base_data(30, 3)
    names = np.array(["low", "middle", "high"])[data.three_labels]
    fits = [
        (sagakit.SAGARegressor(0.1, l1_ratio=0.5, loss="huber"), data.target),
        (sagakit.SAGARegressor(0.1, loss="poisson"), data.counts),
        (sagakit.SAGALasso(0.1, penalty_factor=[0, 1, np.inf]), data.target),
        (sagakit.SAGARidge(solver=SVRG(inner_steps=20)), np.c_[data.target, data.counts]),
        (sagakit.SAGALogisticRegression(l1_ratio=1), data.labels),
        (sagakit.SAGALogisticRegression(class_weight="balanced"), names),
        (sagakit.SAGALassoCV(alphas=3, cv=2), data.target),
        (sagakit.SAGALogisticRegressionCV(Cs=[0.1, 1], cv=2), data.labels),
        (sagakit.SAGARegressor(0.1, loss="tweedie", power=1.2, standardize=True), data.counts),
        (sagakit.SAGARegressorCV(loss="gamma", alphas=3, cv=2, select="1se"), data.counts + 1),
        (sagakit.SAGARidge(bounds=(0.1, [1, 2, 3])), data.target),
        (sagakit.SAGALasso(0.1, feature_groups=[0, 0, 1], joint_outputs=True), data.X[:, :2]),
        (sagakit.SAGAElasticNet(0.1), data.target),
        (sagakit.SAGARegressor(0.1, loss="negative_binomial", dispersion=0.4), data.counts),
        (sagakit.SAGARegressorCV(loss="binomial", alphas=3, cv=2), np.minimum(data.counts, 4) / 4),
        (sagakit.SAGALogisticRegression(alpha=2.0, solver="lbfgs"), data.labels),
        (sagakit.SAGALogisticRegressionCV(alphas=[10, 1], cv=2, use_legacy_attributes=True), names),
        (sagakit.SAGARidgeCV(alpha_per_target=True), np.c_[data.target, data.counts]),
        (sagakit.SAGALogisticRegression(), np.c_[data.labels, data.counts > 1]),
        (sagakit.SAGARegressor(0.1, loss="quantile", quantile=0.8), data.target),
        (sagakit.SAGALinearSVC(loss="hinge"), names),
        (sagakit.SAGACoxRegression(0.1), np.c_[data.counts, data.labels]),
        (sagakit.SAGACoxRegressionCV(alphas=3, cv=2), np.c_[data.counts, data.labels]),
    ]
    table = np.column_stack([data.X, names]).astype(object)
    table[:, :3], table[::7, 0], table[3::9, 3] = data.X, np.nan, None
    columns = {"categorical_features": [3], "missing": "indicator", "offset_column": 1}
    updated = sagakit.SAGARidge(**columns)
    on_table = [
        (updated, data.target),
        (sagakit.SAGARegressor(0.1, loss="poisson", penalty_factor={3: 0}, **columns), data.counts),
        (sagakit.SAGALogisticRegressionCV(Cs=[0.1, 1], cv=2, **columns), data.labels),
    ]
    records = []
    for X, model, y in [(data.X, *fit) for fit in fits] + [(table, *fit) for fit in on_table]:
        model.set_params(**{"random_state": 0} if "random_state" in model.get_params() else {})
        (model.partial_fit if model is updated else model.fit)(X, y)
        methods = [name for name in ("predict", "predict_proba") if hasattr(model, name)]
        outputs = {method: getattr(model, method)(X).tolist() for method in methods}
        records.append({"model": model, "X": X, "y": y, "outputs": outputs})
        if hasattr(model, "predict_survival_function"):
            records[-1]["survival"] = model.predict_survival_function(X, [0, 2])
    return records


if __name__ == "__main__":
    name = sys.argv[1] if len(sys.argv) > 1 else sagakit.__version__
    with open(FOLDER / f"{name}.pkl", "xb") as file:
        pickle.dump(fitted_records(), file, protocol=4)
