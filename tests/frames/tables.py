"""A table of policies in each library and form, and the same table encoded by scikit-learn."""

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import OneHotEncoder

TOWNS = ["", "Brest", "Lyon", "Metz [57]", "Nice"]
COVERS = ["full", "part"]
CLOSE = {"rtol": 1e-5, "atol": 1e-6}


def policies(n_rows=300, has_gaps=False, seed=0):
    """As lists, with None in the gaps."""
    rng = np.random.default_rng(seed)
    columns = {
        "age": rng.integers(18, 80, n_rows).tolist(),
        "town": rng.choice(TOWNS, n_rows, p=[0.1, 0.1, 0.5, 0.2, 0.1]).tolist(),
        "value": rng.lognormal(3, 0.5, n_rows).tolist(),
        "urban": (rng.random(n_rows) < 0.4).tolist(),
        "cover": rng.choice(COVERS, n_rows).tolist(),
    }
    for name in ("age", "town", "urban") if has_gaps else ():
        for row in rng.choice(n_rows, n_rows // 10):
            columns[name][row] = None
    return columns


def frame_of(columns):
    return pd.DataFrame(columns).astype({"age": float, "urban": float})


def targets(columns, seed=0):
    """For each kind of model."""
    rng, frame = np.random.default_rng(seed), frame_of(columns)
    z = frame.age.fillna(90) / 50 - (frame.town == "Lyon") + (frame.cover == "full") / 2 - 0.5
    z = z.to_numpy()
    noisy = z + rng.normal(size=len(z))
    return {
        "amounts": noisy,
        "counts": rng.poisson(np.exp(z)),
        "labels": noisy > 0,
        "classes": np.digitize(noisy, [-0.5, 0.7]),
    }


def encoder(frame):
    """The columns in their order, each with its levels or its indicator."""

    def step(name):
        if frame[name].dtype.kind in "biuf":
            return SimpleImputer(add_indicator=True)
        return OneHotEncoder(handle_unknown="ignore")

    return make_column_transformer(*((step(name), [name]) for name in frame), sparse_threshold=1)
