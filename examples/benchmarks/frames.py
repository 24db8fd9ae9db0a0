"""Fits on data frames, encoding included: beside glum, scikit-learn's pipelines and a ready matrix.

The frames are rebuilt from fremtpl2, flights and insteval. A time is that of the loosest tolerance
that ends within 1e-6 of the optimum. A peer is stopped at twenty times sagakit's time, or at one
second if that is more.
"""

import argparse
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.preprocessing import OneHotEncoder

import ladder
from contenders import CONTENDERS, LARGEST_HESSIAN
from groups import best_seconds
from problems import Problem, lasso, load, ridge
from sagakit import SAGARegressor
from tables import figure, hardware, rst_table

TARGET, BEHIND = 1e-6, 20
N_NUMBERS = {"fremtpl2": 5, "flights": 0, "insteval": 0}  # they come before the one-hot columns
SHARE_OF_L1 = 0.003  # of the penalty that zeroes every level's coefficient
PIPELINES = {
    ("squared", "l2"): ("sklearn-cholesky", "sklearn-sparse_cg", "sklearn-lsqr"),
    ("squared", "l1"): ("sklearn-cd",),
    ("poisson", "l2"): ("sklearn-glm-newton-cholesky", "sklearn-glm-newton-cg"),
    ("poisson", "l1"): ("sklearn-poisson",),
}


def frame_of(X: sparse.csr_matrix, n_numbers: int, dtype: str) -> pd.DataFrame:
    columns = {f"number{j}": X[:, [j]].toarray()[:, 0] for j in range(n_numbers)}
    levels = X[:, n_numbers:].sorted_indices().indices.reshape(X.shape[0], -1)
    for j, own in enumerate(levels.T):
        names = [f"L{level:05}" for level in range(own.max() - own.min() + 1)]
        factor = pd.Series(pd.Categorical.from_codes(own - own.min(), names))
        columns[f"factor{j}"] = factor.astype(dtype)
    return pd.DataFrame(columns)


def problems_on(X: sparse.csr_matrix, y: np.ndarray, n_numbers: int) -> Iterator[Problem]:
    for loss, targets in (("squared", y), ("poisson", np.maximum(y, 0))):
        yield Problem(X, targets, loss, l2=ridge(X, targets).l2)
        yield Problem(X, targets, loss, l1=lasso(X[:, n_numbers:], targets, SHARE_OF_L1).l1)


def fit_peer(name: str, problem: Problem, frame: pd.DataFrame, tol: float):
    if name == "glum":
        import glum

        family = {"squared": "normal"}.get(problem.loss, problem.loss)
        options = {"alpha": problem.alpha, "l1_ratio": problem.l1_ratio, "gradient_tol": tol}
        model = glum.GeneralizedLinearRegressor(family=family, max_iter=1000, **options)
        factors = {column: "category" for column in frame if column.startswith("factor")}
        return model.fit(frame.astype(factors), problem.y)
    encoder = make_column_transformer(
        ("passthrough", make_column_selector(pattern="number")),
        (OneHotEncoder(), make_column_selector(pattern="factor")),
        sparse_threshold=1,
    )
    return CONTENDERS[name](problem, tol).fit(encoder.fit_transform(frame), problem.y)


def attempt(name: str, problem: Problem, frame: pd.DataFrame, optimum: float, tol: float):
    start = time.perf_counter()
    model = fit_peer(name, problem, frame, tol)
    return time.perf_counter() - start, problem.objectives(model)[0] / optimum - 1


def accurate_fit(problem: Problem, X, optimum: float):
    for tol in ladder.TOLERANCES:
        fit = partial(problem.estimator(tol=tol).fit, X, problem.y)
        if problem.objectives(fit())[0] <= (1 + TARGET) * optimum:
            break
    return fit


def race(problem: Problem, frame: pd.DataFrame, args: argparse.Namespace) -> list[str]:
    optimum = problem.objectives(problem.fit(problem.estimator(tol=1e-9)))[0]
    fits = [accurate_fit(problem, X, optimum) for X in (frame, problem.X)]
    ours, ready = best_seconds(fits, args.repeats)
    norm, is_narrow = "l1" if problem.l1 else "l2", problem.X.shape[1] <= LARGEST_HESSIAN
    names = [name for name in PIPELINES[problem.loss, norm] if is_narrow or "chol" not in name]
    leader, least = "none", max(1.0, BEHIND * ours)
    for name in () if args.alone else ["glum"] * bool(find_spec("glum")) + names:
        run = ladder.climb(partial(attempt, name, problem, frame, optimum), TARGET, least)
        if run["status"] == "reached" and run["seconds"] < least:
            leader, least = name, run["seconds"]
    speed_up = "over " * (leader == "none") + figure(least / ours, 2)
    return [problem.loss, norm, figure(ours), figure(ready / ours, 2), leader, speed_up]


def growth(n_levels: int, l1_ratio: float, repeats: int, n_rows: int = 500_000) -> list[str]:
    """A Poisson fit to three numbers, two small factors and one of so many levels."""
    rng, sizes = np.random.default_rng(0), (n_levels, 20, 5)
    frame = pd.DataFrame(rng.normal(size=(n_rows, 3)) * [1, 10, 100] + 50, columns=[*"abc"])
    z = 0.1 * (frame.a - 50)
    for j, size in enumerate(sizes):
        codes = rng.integers(size, size=n_rows)
        frame[f"factor{j}"] = pd.Categorical.from_codes(codes, [f"L{at}" for at in range(size)])
        z += rng.normal(0, 0.3, size)[codes]
    model = SAGARegressor(1 / n_rows, loss="poisson", l1_ratio=l1_ratio)
    fit = partial(model.fit, frame, rng.poisson(np.exp(z)))
    (seconds,) = best_seconds([fit], repeats)
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{n_levels:,}", f"l{2 - l1_ratio}", model.solver_, figure(seconds), figure(peak / 1e6)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help=f"the folder of {', '.join(N_NUMBERS)}")
    parser.add_argument("--dtype", choices=("category", "str"), default="category")
    parser.add_argument("--levels", nargs="*", type=int, default=[10, 1000, 100_000])
    parser.add_argument("--repeats", type=int, default=5, help="the best counts (default 5)")
    parser.add_argument("--alone", action="store_true", help="run no peer")
    args = parser.parse_args()

    rows = [growth(count, ratio, args.repeats) for ratio in (0, 1) for count in args.levels]
    header = ["levels", "penalty", "solver", "fit (s)", "extra (MB)"]
    print(hardware(), rst_table(header, rows), sep="\n\n")
    rows = []
    for name, n_numbers in N_NUMBERS.items() if args.data else ():
        X, y = load(args.data / f"{name}.npz")
        frame = frame_of(X := sparse.csr_matrix(X), n_numbers, args.dtype)
        for problem in problems_on(X, y, n_numbers):
            rows.append([name, *race(problem, frame, args)])
            print(*rows[-1], sep=" | ", flush=True)
    header = ["data", "loss", "penalty", "frame (s)", "over CSR", "fastest peer", "over that"]
    print(rst_table(header, rows))


if __name__ == "__main__":
    main()
