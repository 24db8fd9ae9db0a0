"""The group lasso: beside the plain lasso on a many-level factor, and beside peers on wide data.

A time is that of the loosest tolerance that ends within 1e-6 of the best objective, at every point
of a path. adelie and skglm are used if they are installed.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import sparse

from problems import load, scaled
from sagakit import SAGALasso, SAGARegressor, regularization_path
from tables import figure, hardware, rst_table

WIDE = {"nakayama": 7, "mice": 10}  # adjacent columns in a group
LOWEST, N_POINTS, TARGET = 0.05, 50, 1e-6


def best_seconds(runs: list[Callable], repeats: int) -> np.ndarray:
    """They take turns, so that a drift in the machine's speed reaches all alike."""
    seconds = np.empty((repeats, len(runs)))
    for at in np.ndindex(seconds.shape):
        start = time.perf_counter()
        runs[at[1]]()
        seconds[at] = time.perf_counter() - start
    return seconds.min(axis=0)


def factors(n_levels: int, repeats: int, n_rows: int = 30_000) -> list[str]:
    rng, sizes = np.random.default_rng(0), (n_levels, 50, 12, 5)
    shares = [1 / np.arange(1, size + 1) for size in sizes]
    codes = [rng.choice(len(own), n_rows, p=own / own.sum()) for own in shares]
    parts = [sparse.eye(size, format="csr")[own] for size, own in zip(sizes, codes, strict=True)]
    X = sparse.hstack(parts, format="csr")
    y = rng.poisson(np.exp(X @ rng.normal(0, 0.3, X.shape[1])))
    model = partial(SAGARegressor, 1e-5, loss="poisson", l1_ratio=1)
    models = model(), model(feature_groups=np.repeat(range(4), sizes))
    plain, grouped = best_seconds([partial(own.fit, X, y) for own in models], repeats)
    return [str(n_levels), figure(plain), figure(grouped), figure(grouped / plain, 2)]


def with_sagakit(X, y, groups, alphas, tol) -> np.ndarray:
    model = SAGALasso(alphas[0], feature_groups=groups, tol=tol)
    if len(alphas) == 1:
        return model.fit(X, y).coef_[None]
    return regularization_path(model, X, y, values=alphas).coefs.reshape(len(alphas), -1)


def with_adelie(X, y, groups, alphas, tol) -> np.ndarray:
    import adelie

    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    options = {"lmda_path": alphas, "tol": tol, "early_exit": False, "progress_bar": False}
    return adelie.grpnet(X, adelie.glm.gaussian(y), groups=starts, **options).betas.toarray()


def with_skglm(X, y, groups, alphas, tol) -> np.ndarray:
    from skglm import GroupLasso

    sizes = np.bincount(groups)
    model = GroupLasso(sizes.tolist(), weights=np.sqrt(sizes), tol=tol, warm_start=True)
    return np.array([model.set_params(alpha=alpha).fit(X, y).coef_.copy() for alpha in alphas])


PEERS = {"adelie": (with_adelie, range(7, 17)), "skglm": (with_skglm, range(3, 11))}


def wide(X, y, size: int, is_path: bool, peers: list[str], repeats: int) -> list[str]:
    groups, y = np.arange(X.shape[1]) // size, y - y.mean()
    weights = np.sqrt(np.bincount(groups))
    largest = (np.sqrt(np.bincount(groups, (y @ X / len(y)) ** 2)) / weights).max()
    alphas = largest * (np.geomspace(1, LOWEST, N_POINTS) if is_path else np.array([LOWEST]))

    def objectives(coefs: np.ndarray) -> np.ndarray:
        norms = [weights @ np.sqrt(np.bincount(groups, coef**2)) for coef in coefs]
        return ((coefs @ X.T - y) ** 2).mean(axis=1) / 2 + alphas * norms

    runs, by_columns = [], np.asfortranarray(X)
    best = objectives(with_sagakit(X, y, groups, alphas, 1e-8))
    for solve, digits in [(with_sagakit, range(1, 9)), *map(PEERS.get, peers)]:
        for tol in 0.1 ** np.array(digits):
            run = partial(solve, X if solve is with_sagakit else by_columns, y, groups, alphas, tol)
            if (objectives(run()) <= (1 + TARGET) * best).all():
                break
        runs.append(run)
    ours, *theirs = best_seconds(runs, repeats)
    return [figure(ours), *(f"{figure(own)} ({figure(own / ours, 2)}x)" for own in theirs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of nakayama.npz and mice.npz")
    parser.add_argument("--wide", nargs="*", choices=WIDE, default=list(WIDE))
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(filter(find_spec, PEERS)))
    parser.add_argument("--levels", nargs="*", type=int, default=[1000, 1900, 20_000])
    parser.add_argument("--repeats", type=int, default=3, help="the best counts (default 3)")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="skglm|numba")

    rows = [factors(n_levels, args.repeats) for n_levels in args.levels]
    print(hardware(), rst_table(["levels", "lasso (s)", "groups (s)", "ratio"], rows), sep="\n\n")
    rows = []
    for name in args.wide if args.data else ():
        X, y = scaled(*load(args.data / f"{name}.npz"))
        if name == "nakayama":  # the commonest diagnosis against the rest
            y = 1.0 * (y == np.bincount(y.astype(int)).argmax())
        for kind in ("fit", "path"):
            times = wide(X, y, WIDE[name], kind == "path", args.peers, args.repeats)
            rows.append([f"{name}, {kind}", *times])
            print(*rows[-1], sep=" | ", flush=True)
    if rows:
        print(rst_table(["problem", "sagakit (s)", *(f"{own} (s)" for own in args.peers)], rows))


if __name__ == "__main__":
    main()
