"""Races of quantile regression, support vector machines and Cox's model against their peers.

A time is that of the loosest tolerance that ends within 1e-6 of the optimum, at every point of a
path. R's quantreg is run by the program that RSCRIPT names, or else by Rscript.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

from ladder import climb, describe
from loss_contenders import CONTENDERS, Timed
from loss_problems import RACES
from tables import figure, hardware, rst_table

TARGET, BEHIND = 1e-6, 3.0  # a peer is stopped at so many times the quickest peer's time


class Attempt:
    """Its first call is not timed, and sets the contender up in the process that runs it."""

    def __init__(self, contender, problem, optima, is_compiled_late: bool) -> None:
        self._contender, self._problem, self._optima = contender, problem, optima
        self._fit, self._is_compiled_late = None, is_compiled_late

    def __call__(self, tol: float) -> tuple[float, float]:
        if self._fit is None:
            self._fit = self._contender(self._problem)
            if self._fit is None:
                raise NotImplementedError("not offered")
            if not self._is_compiled_late:
                return 0.0, np.inf
        start = time.perf_counter()
        found = self._fit(tol)
        seconds = time.perf_counter() - start
        seconds, found = found if isinstance(found, Timed) else (seconds, found)
        error = np.max(self._problem.objectives(found) / self._optima - 1)
        return seconds, float(error) if np.isfinite(error) else np.inf


def race(name: str, problem, contenders: dict, cap: float) -> list[str]:
    optima, times = problem.objectives(contenders["sagakit"](problem)(1e-10)), {}
    for title, contender in contenders.items():
        quickest = min((own for own, _ in list(times.values())[1:]), default=cap)
        limit = min(cap, max(1.0, BEHIND * quickest))
        attempt = Attempt(contender, problem, optima, title == "skglm")
        result = climb(attempt, TARGET, limit, warm_up=True)
        print(f"{name:24}{title:20}{describe(result)}", flush=True)
        if result["status"] in ("reached", "over"):
            times[title] = result["seconds"], "over " * (result["status"] == "over")
    ours, _ = times.pop("sagakit")
    best = min(times, key=times.get)
    seconds, bound = times[best]
    shape = " x ".join(f"{size:,}" for size in problem.X.shape)
    peer = ["none" if bound else best, bound + figure(seconds)]
    return [name, shape, figure(ours), *peer, bound + figure(seconds / ours, 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("races", nargs="+", choices=RACES)
    parser.add_argument("--data", type=Path, help="the folder of the data; cox needs none")
    parser.add_argument("--only", nargs="*", help="the names of some problems")
    parser.add_argument("--cap", type=float, default=20, help="seconds for a fit (default 20)")
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # a loose tolerance is judged by its error
    print(hardware())
    for kind in args.races:
        rows = [
            race(name, make(args.data), CONTENDERS[kind], args.cap)
            for name, make in RACES[kind].items()
            if name in (args.only or RACES[kind])
        ]
        ratios = [float(row[-1].split()[-1]) for row in rows]
        header = ["problem", "shape", "sagakit (s)", "quickest peer", "its time (s)", "ratio"]
        print(
            rst_table(header, rows),
            f"Geometric mean: {np.exp(np.log(ratios).mean()):.2f}",
            sep="\n",
        )


if __name__ == "__main__":
    main()
