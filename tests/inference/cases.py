"""A table of raw columns, and a model of each family on it.

``python -m tests.inference.cases`` writes what statsmodels says of them to ``statsmodels.json``.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from sagakit import SAGALogisticRegression, SAGARegressor

REFERENCE = Path(__file__).with_name("statsmodels.json")
N_ROWS = 400
_random = np.random.RandomState(0)  # its numbers never change
FRAME = pd.DataFrame(
    {
        "year": _random.randint(1995, 2025, N_ROWS).astype(float),
        "town": _random.choice(["Brest", "Lyon", "Metz", "Nice"], N_ROWS),
        "value": _random.lognormal(10, 0.5, N_ROWS),
    }
)
NAMES = ["intercept", "year", "town[Lyon]", "town[Metz]", "town[Nice]", "value"]
MATRIX = np.column_stack(
    [FRAME.year, *(FRAME.town == town for town in ("Lyon", "Metz", "Nice")), FRAME.value]
)
WEIGHTS, OFFSET = _random.randint(1, 6, N_ROWS) / 2, _random.normal(0, 0.3, N_ROWS)
CLUSTERS = _random.randint(35, size=N_ROWS)
_z = (MATRIX - MATRIX.mean(axis=0)) @ [0.03, 0.5, 0, -0.4, 1e-5] + OFFSET
_counts = _random.poisson(np.exp(_z))
TARGETS = {
    "squared_error": _z + _random.normal(size=N_ROWS),
    "poisson": _counts,
    "gamma": _random.gamma(2, np.exp(_z)),
    "tweedie": _random.gamma(3 * _counts + 1e-300, 50) * (_counts > 0),
    "negative_binomial": _random.poisson(_random.gamma(2, np.exp(_z))),
    "binomial": _random.binomial(4, expit(_z)) / 4,
    "logistic": (_z + _random.logistic(size=N_ROWS) > 0).astype(int),
    "softmax": np.digitize(_z + _random.logistic(size=N_ROWS), [-0.7, 0.7]),
}
ERRORS = {"nonrobust": {}, "HC0": {"cov_type": "HC0"}, "cluster": {"clusters": CLUSTERS}}


def model_of(loss, alpha=0.0, **options):
    if loss in ("logistic", "softmax"):
        return SAGALogisticRegression(alpha=alpha * N_ROWS, random_state=0, **options)
    return SAGARegressor(alpha, loss=loss, power=1.4, dispersion=0.6, random_state=0, **options)


def rows_of(loss):
    """statsmodels' softmax takes no weights, and ours no offset."""
    return {} if loss == "softmax" else {"sample_weight": WEIGHTS, "offset": OFFSET}


def _statsmodels(loss, errors):
    import statsmodels.api as sm

    X, y, families = sm.add_constant(MATRIX), TARGETS[loss], sm.families
    options = {"cov_type": errors, "use_t": loss == "squared_error", "tol": 1e-14, "maxiter": 500}
    options |= {"cov_kwds": {"groups": CLUSTERS}} if errors == "cluster" else {}
    family = {
        "squared_error": families.Gaussian(),
        "poisson": families.Poisson(),
        "gamma": families.Gamma(families.links.Log()),
        "tweedie": families.Tweedie(var_power=1.4),
        "negative_binomial": families.NegativeBinomial(alpha=0.6),
    }.get(loss, families.Binomial())
    if loss == "softmax":
        result = sm.MNLogit(y, X).fit(disp=False, **options | {"tol": 1e-12})
        deviances = -2 * result.llf, -2 * np.bincount(y) @ np.log(np.bincount(y) / N_ROWS)
        towns, dispersion = np.eye(12)[[2, 3, 4, 8, 9, 10]], 1.0
    else:
        model = sm.GLM(y, X, family, offset=OFFSET, var_weights=WEIGHTS)
        result = model.fit(tol_criterion="params", **options | {"tol": 1e-11})
        deviances, dispersion = (result.deviance, result.null_deviance), result.scale
        towns = np.eye(6)[2:5]
    if loss == "squared_error":
        del options["tol"], options["maxiter"]
        result = sm.WLS(y - OFFSET, X, WEIGHTS).fit(**options)
    test = result.wald_test(towns, scalar=True)
    return {
        "estimates": np.ravel(result.params, "F").tolist(),
        "std_errors": np.ravel(result.bse, "F").tolist(),
        "p_values": np.ravel(result.pvalues, "F").tolist(),
        "intervals": result.conf_int(0.1).reshape(-1, 2).tolist(),
        "deviance": deviances[0],
        "null_deviance": deviances[1],
        "aic": result.aic,
        "dispersion": dispersion,
        "df_resid": int(result.df_resid),
        "wald_test": [float(test.statistic), len(towns), float(test.pvalue)],
    }


if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{loss} {errors}')}: {json.dumps(_statsmodels(loss, errors))}"
        for loss in TARGETS
        for errors in ERRORS
    ]
    REFERENCE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
