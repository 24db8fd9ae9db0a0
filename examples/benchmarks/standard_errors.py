"""A fit and its table of standard errors: beside statsmodels and glum, and beside a vast factor.

The model on fremtpl2 is an unpenalised Poisson one of claim counts, with the exposure as an offset.
Each library starts from the same data frame.
"""

import argparse
import tracemalloc
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from frames import N_NUMBERS, frame_of
from groups import best_seconds
from problems import load
from sagakit import SAGARegressor
from sagakit.inference import summary
from tables import figure, hardware, rst_table


def with_sagakit(frame, y, offset) -> np.ndarray:
    model = SAGARegressor(0, loss="poisson").fit(frame, y, offset=offset)
    return summary(model, frame, y, offset=offset).to_frame().std_error.to_numpy()


def with_statsmodels(frame, y, offset) -> np.ndarray:
    import statsmodels.api as sm

    X = sm.add_constant(pd.get_dummies(frame, drop_first=True, dtype=float))
    return sm.GLM(y, X, sm.families.Poisson(), offset=offset).fit().bse.to_numpy()


def with_glum(frame, y, offset) -> np.ndarray:
    import glum

    model = glum.GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
    model.fit(frame, y, offset=offset)
    table = model.coef_table(frame, y, offset=offset, robust=False, dispersion=1.0)
    return table.se.to_numpy()


def on_policies(path: Path, repeats: int) -> str:
    X, y = load(path)
    data = frame_of(sparse.csr_matrix(X), N_NUMBERS["fremtpl2"], "category"), y
    offset = np.log(np.load(path)["exposure"])
    every = {"sagakit": with_sagakit, "statsmodels": with_statsmodels, "glum": with_glum}
    runs = {name: partial(run, *data, offset) for name, run in every.items() if find_spec(name)}
    errors, seconds = [run() for run in runs.values()], best_seconds(list(runs.values()), repeats)
    rows = [
        [
            name,
            figure(own),
            figure(own / seconds[0], 2),
            f"{np.abs(error / errors[0] - 1).max():.0e}",
        ]
        for name, own, error in zip(runs, seconds, errors, strict=True)
    ]
    return rst_table(["library", "fit and table (s)", "ratio", "errors differ by"], rows)


def beside_levels(n_levels: int, n_rows: int = 500_000) -> list[str]:
    rng = np.random.default_rng(0)
    frame, towns = pd.DataFrame(rng.normal(size=(n_rows, 10))), np.arange(n_rows) % n_levels
    y, terms = frame[0] + rng.normal(size=n_rows), list(frame)
    frame["town"] = pd.Categorical.from_codes(towns, [f"T{j}" for j in range(n_levels)])
    table = partial(summary, SAGARegressor(0).fit(frame, y), frame, y, terms=terms)
    (seconds,) = best_seconds([table], 2)
    tracemalloc.start()
    table()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{n_levels:,}", figure(seconds, 2), figure(peak / frame.memory_usage().sum(), 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of fremtpl2.npz")
    parser.add_argument("--levels", nargs="*", type=int, default=[10, 100_000])
    parser.add_argument("--repeats", type=int, default=3, help="the best counts (default 3)")
    args = parser.parse_args()
    rows = list(map(beside_levels, args.levels))
    print(hardware(), rst_table(["levels", "table (s)", "memory over X"], rows), sep="\n\n")
    if args.data:
        print(on_policies(args.data / "fremtpl2.npz", args.repeats))


if __name__ == "__main__":
    main()
