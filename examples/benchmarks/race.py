"""Time whole fits to within 1e-6 (relative) of the optimum, beside every installed peer.

Each contender runs in a process of its own, and tightens ``tol`` by factors of ten until it gets
there. That one fit is its time, with validation and set-up, but without imports or just-in-time
compilation. The optimum is that of a sagakit fit certified to 1e-8, and any contender that
beats it is reported.

Results are saved as they come, and the same command goes on from where it was stopped. Machines
drift, so compare only times that were taken together.
"""

import argparse
import hashlib
import json
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import ladder
import race_report
from contenders import COMPILES_ON_FIRST_USE, CONTENDERS, FASTEST_ON, PEERS
from problems import Problem
from race_report import SAGA, TARGET
from races import add_problem_arguments, chosen_problems, named_problems
from tables import hardware

REFERENCE_TOL = 1e-8
PRUNING_FACTOR = 1.5
# A process's first fit also pays for lazy imports, which must not put a peer out.
LOWEST_PRUNING_CAP = 1.0


def timed_fit(model, problem: Problem, optimum: list[float]) -> tuple[float, float]:
    """The seconds of one fit, and its worst relative excess over the optimum."""
    copied = replace(problem, X=problem.X.copy(), y=problem.y.copy())  # some write into their input
    start = time.perf_counter()
    copied.fit(model)
    seconds = time.perf_counter() - start
    return seconds, float((problem.objectives(model) / optimum).max() - 1)


def attempt(
    contender: str, problem: Problem, optimum: list[float], tol: float
) -> tuple[float, float]:
    return timed_fit(CONTENDERS[contender](problem, tol), problem, optimum)


def fingerprint(problem: Problem) -> str:
    """Changes with the data or the penalty, so that no stale result is kept."""
    X = problem.X
    digest = hashlib.sha256(
        repr((problem.loss, problem.l1, problem.l2, problem.intercept)).encode()
    )
    for part in (problem.y, *((X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,))):
        digest.update(np.ascontiguousarray(part))
    return digest.hexdigest()[:16]


def reference(problem: Problem) -> dict:
    model = problem.fit(problem.estimator(tol=REFERENCE_TOL, max_iter=5000))
    optimum = problem.objectives(model).tolist()
    return {"optimum": optimum, "optimum_gap": float(np.max(model.dual_gap_))}


def default_fit(problem: Problem, optimum: list[float]) -> dict:
    """What a user gets who sets neither ``tol`` nor ``max_iter``."""
    model = problem.estimator()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seconds, error = timed_fit(model, problem, optimum)
        for _ in range(ladder.repeats(seconds)):
            seconds = min(seconds, timed_fit(model, problem, optimum)[0])
    return {
        "seconds": seconds,
        "error": error,
        "method": model.solver_,
        "epochs": int(np.max(model.n_iter_)),
        "warnings": sorted({str(warning.message) for warning in caught}),
    }


def cap_for(contender: str, runs: dict, args: argparse.Namespace) -> float:
    _, leader = race_report.fastest_peer(runs)
    if args.prune and contender not in ("sagakit", SAGA) and leader.get("status") == "reached":
        return min(args.cap, max(LOWEST_PRUNING_CAP, PRUNING_FACTOR * leader["seconds"]))
    return args.cap


def race(name: str, problem: Problem, results: dict, args: argparse.Namespace) -> None:
    print(f"{name}  {problem.X.shape}", flush=True)
    identity = fingerprint(problem)
    if results["problems"].get(name, {}).get("fingerprint") != identity:
        results["problems"][name] = {"fingerprint": identity, **reference(problem), "runs": {}}
        save(results, args.results)
    entry = results["problems"][name]
    runs = entry["runs"]
    leaders = [peer for peer in args.only if name in FASTEST_ON.get(peer, ())]
    for contender in ["sagakit", *leaders] if args.quick and leaders else args.only:
        if contender not in runs or args.again:
            if CONTENDERS[contender](problem, 0.1) is None:
                continue
            runs.pop(contender, None)
            runs[contender] = ladder.climb(
                partial(attempt, contender, problem, entry["optimum"]),
                TARGET,
                cap_for(contender, runs, args),
                warm_up=contender in COMPILES_ON_FIRST_USE,
            )
            if contender == "sagakit":
                entry["default"] = default_fit(problem, entry["optimum"])
            save(results, args.results)
        print(f"  {contender:29}{ladder.describe(runs[contender])}", flush=True)


def save(results: dict, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".partial")
    draft.write_text(json.dumps(results, indent=1))
    draft.replace(path)  # an interruption leaves the old file or the new one, never half of it


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add_problem_arguments(parser)
    parser.add_argument(
        "--only",
        type=lambda names: names.split(","),
        default=list(CONTENDERS),
        metavar="A,B",
        help=f"the contenders, from {', '.join(CONTENDERS)}",
    )
    parser.add_argument("--quick", action="store_true", help="only the fastest peer, where known")
    parser.add_argument("--cap", type=float, default=15, help="seconds for one fit (default 15)")
    parser.add_argument(
        "--prune",
        action="store_true",
        help=f"stop a peer, but for {SAGA}, at {PRUNING_FACTOR} times the best peer's time so far",
    )
    parser.add_argument("--results", type=Path, default=Path("benchmark-results/race.json"))
    parser.add_argument("--again", action="store_true", help="replace these contenders' results")
    parser.add_argument("--report", action="store_true", help="run nothing; show saved results")
    parser.add_argument("--plot", type=Path, metavar="IMAGE", help="draw error against time")
    args = parser.parse_args()
    if unknown := set(args.only) - CONTENDERS.keys():
        parser.error(f"not a contender, or not installed: {', '.join(sorted(unknown))}")
    return args


def main() -> None:
    args = parse_arguments()
    results = json.loads(args.results.read_text()) if args.results.exists() else {"problems": {}}
    names = named_problems(args) or list(results["problems"])
    if not args.report:
        results["hardware"], names = hardware(PEERS), []
        for name, problem in chosen_problems(args):
            race(name, problem, results, args)
            names.append(name)
    entries = {name: results["problems"][name] for name in names if name in results["problems"]}
    if not entries:
        raise SystemExit(f"{args.results} has no results to show.")
    print(f"\n{results['hardware']}\n\n{race_report.summary(entries)}")
    if args.plot:
        race_report.plot(entries, args.plot)


if __name__ == "__main__":
    main()
