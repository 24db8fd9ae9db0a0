"""A fit on a read-only memory map, under a cap on allocated memory that is below the file's size.

    python examples/benchmarks/memmap.py --gigabytes 2 --cap 0.8

The cap is Linux's RLIMIT_DATA, which counts what a process allocates, the interpreter's own memory
included, but not the pages of a file that it only reads. The system may cache those, so the time
is that of a disk only if the file is larger than the free memory.
"""

import argparse
import resource
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.special import expit

from sagakit import SAGALogisticRegression
from tables import figure, hardware, rst_table

HEADER = ("X", "cap, MB", "copying X", "peak of the fit, MB", "seconds", "gap")
ROWS_AT_A_TIME = 20_000


def write_table(folder: Path, n_rows: int, n_columns: int) -> None:
    """Raw columns of many sizes, and labels from a logistic model."""
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-1, 3, n_columns)
    truth = rng.standard_normal(n_columns) * 2 / n_columns**0.5
    X = np.lib.format.open_memmap(folder / "X.npy", "w+", np.float32, (n_rows, n_columns))
    y = np.empty(n_rows, dtype=bool)
    for start in range(0, n_rows, ROWS_AT_A_TIME):
        part = slice(start, start + ROWS_AT_A_TIME)
        rows = rng.standard_normal(X[part].shape, dtype=np.float32)
        X[part], y[part] = (rows + 3) * sizes, rng.random(len(rows)) < expit(rows @ truth)
    X.flush()
    np.save(folder / "y.npy", y)


def fit(folder: Path, cap: int | None) -> tuple:
    """Under a cap from a memory map, or else from a copy in memory."""
    if cap is not None:
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    X, y = np.load(folder / "X.npy", mmap_mode="r"), np.load(folder / "y.npy")
    try:
        X, copying = np.array(X), "works"
    except MemoryError:
        copying = "MemoryError"
    start = time.perf_counter()
    model = SAGALogisticRegression(random_state=0).fit(X, y)
    seconds = time.perf_counter() - start
    tracemalloc.start()  # it slows a fit, so this is a second one
    model.fit(X, y)
    return (
        "memory map" if isinstance(X, np.memmap) else "in memory",
        "none" if cap is None else figure(cap / 1e6),
        copying,
        figure(tracemalloc.get_traced_memory()[1] / 1e6),
        figure(seconds, 2),
        f"{model.dual_gap_:.0e}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=2.0, help="the size of the file")
    parser.add_argument("--cap", type=float, default=0.8, help="in gigabytes")
    parser.add_argument("--columns", type=int, default=250)
    parser.add_argument("--folder", type=Path, help="where to write the file, for a while")
    args = parser.parse_args()
    if sys.platform != "linux":
        sys.exit("Only Linux caps allocations apart from memory maps.")

    n_rows, rows = int(args.gigabytes * 1e9 / 4 / args.columns), []
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        write_table(Path(folder), n_rows, args.columns)
        for cap in (int(args.cap * 1e9), None):
            with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
                rows.append(process.submit(fit, Path(folder), cap).result())
    print(f"{n_rows:,} rows and {args.columns} columns of float32: {args.gigabytes:g} GB.\n")
    print(rst_table(HEADER, rows))
    print(hardware())


if __name__ == "__main__":
    main()
