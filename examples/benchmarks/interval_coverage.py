"""How often 95 % intervals cover the truth under the penalty that cross-validation chooses.

Each replicate draws new data, fits a cross-validated estimator, and asks ``summary`` for the
non-zero coefficients and for some zero ones: the neighbours of the former, and others.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

from sagakit import SAGALassoCV, SAGALogisticRegressionCV, SAGARegressorCV
from sagakit.inference import summary
from tables import figure, rst_table

N_ZEROS = 20


def correlated(rng, n_rows: int, n_columns: int, rho: float, kind: str = "chain") -> np.ndarray:
    """In a chain, columns j apart have the correlation ``rho**j``; otherwise all have ``rho``."""
    noise = rng.standard_normal((n_rows, n_columns + 1))
    if kind != "chain":
        return np.sqrt(1 - rho) * noise[:, 1:] + np.sqrt(rho) * noise[:, :1]
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise)[:, 1:]


def sparse_truth(rng, n_columns: int, n_effects: int, size: float) -> np.ndarray:
    truth, sizes = np.zeros(n_columns), size * rng.uniform(0.5, 1.5, n_effects)
    truth[rng.choice(n_columns, n_effects, replace=False)] = sizes * rng.choice([-1, 1], n_effects)
    return truth


def lasso(rng, n_rows=200, n_columns=400, n_effects=5, rho=0.5, kind="chain", size=1.0):
    X, truth = (
        correlated(rng, n_rows, n_columns, rho, kind),
        sparse_truth(rng, n_columns, n_effects, size),
    )
    return SAGALassoCV(alphas=30, eps=0.01), X, X @ truth + rng.standard_normal(n_rows), truth


def hidden_causes(rng, n_rows=100, n_columns=400, n_causes=40):
    """Against both assumptions: every column depends on all the others, and a quarter count."""
    loadings = rng.standard_normal((n_causes, n_columns)) / np.sqrt(n_causes)
    X = rng.standard_normal((n_rows, n_causes)) @ loadings + rng.standard_normal(
        (n_rows, n_columns)
    )
    truth = loadings[0] * (np.abs(loadings[0]) > np.quantile(np.abs(loadings[0]), 0.75))
    return SAGALassoCV(alphas=30, eps=0.01), X, X @ truth + rng.standard_normal(n_rows), truth


def logistic(rng, n_rows=1000, n_columns=100, n_effects=5, size=0.8, intercept=0.0):
    X, truth = (
        correlated(rng, n_rows, n_columns, 0.5),
        sparse_truth(rng, n_columns, n_effects, size),
    )
    grid = np.geomspace(0.3, 10, 10) / np.sqrt(n_rows)
    model = SAGALogisticRegressionCV(Cs=grid, l1_ratios=[1], scoring="neg_log_loss")
    return model, X, X @ truth + intercept + rng.logistic(size=n_rows) > 0, truth


def poisson(rng, n_rows=5000, n_levels=500):
    """The towns' effects are confounded with the ten numbers, of which five have an effect."""
    towns, effects = rng.integers(n_levels, size=n_rows), rng.normal(0, 0.5, n_levels)
    X, truth = (
        correlated(rng, n_rows, 10, 0.5) + effects[towns, None],
        sparse_truth(rng, 10, 5, 0.2),
    )
    y = rng.poisson(np.exp(X @ truth + effects[towns] - 0.5))
    frame = pd.DataFrame(X).assign(
        town=pd.Categorical.from_codes(towns, [f"T{j}" for j in range(n_levels)])
    )
    grid = np.geomspace(0.3, 300, 7) / n_rows
    return SAGARegressorCV(loss="poisson", l1_ratio=0, alphas=grid), frame, y, truth


SETTINGS = {
    "lasso, 200 x 400": lasso,
    "lasso, neighbours at 0.9": partial(lasso, rho=0.9),
    "lasso, all columns at 0.5": partial(lasso, kind="equal"),
    "l1 logistic, 1,000 x 100": logistic,
    "l1 logistic, 400 x 800": partial(logistic, n_rows=400, n_columns=800),
    "Poisson ridge, 500 levels": poisson,
    "lasso, 40 hidden causes": hidden_causes,
}


def replicate(setting: Callable, seed: int) -> np.ndarray:
    """For the zero and the non-zero coefficients: how many, how many covered, and by ``coef_``."""
    rng = np.random.default_rng(seed)
    model, X, y, truth = setting(rng)
    zeros, used = rng.permutation(np.flatnonzero(truth == 0)), np.flatnonzero(truth)
    terms = np.union1d(used, np.r_[zeros[:N_ZEROS], np.minimum(used + 1, len(truth) - 1)])
    model.set_params(random_state=0, n_jobs=1).fit(X, y)
    with warnings.catch_warnings(action="ignore"):
        table = summary(model, X, y, terms=terms.tolist())
    reach, truth = np.diff(table.intervals)[:, 0] / 2, truth[terms]
    covers = [np.abs(own - truth) <= reach for own in (table.estimates, model.coef_.ravel()[terms])]
    return np.array([np.bincount(truth != 0, each, 2) for each in (None, *covers)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the settings whose names hold this")
    args = parser.parse_args()
    rows, seeds = [], range(args.first_seed, args.first_seed + args.replicates)
    for name in (name for name in SETTINGS if args.only in name):
        counts = sum(Parallel(-1)(delayed(replicate)(SETTINGS[name], seed) for seed in seeds))
        shares = 100 * counts[1:] / counts[0]
        rows.append([name, *(figure(share) for share in (*shares[0], shares[1, 1]))])
        print(*rows[-1], sep=" | ", flush=True)
    print(rst_table(["setting", "zero (%)", "non-zero (%)", "not debiased (%)"], rows))


if __name__ == "__main__":
    main()
