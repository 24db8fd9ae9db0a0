"""Costs that the races do not show, each as a ratio of two things that take turns."""

import argparse
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso, LassoCV, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.utils.validation import validate_data

from problems import Problem
from races import add_problem_arguments, available
from sagakit import SAGALasso, SAGALassoCV, SAGARidge
from tables import figure, hardware, rst_table

Row = tuple[str, str]


def medians(*calls: Callable[[], object], seconds: float = 4.0) -> np.ndarray:
    times, end = [], time.perf_counter() + seconds
    while len(times) < 3 or time.perf_counter() < end:
        times.append([])
        for call in calls:
            start = time.perf_counter()
            call()
            times[-1].append(time.perf_counter() - start)
    return np.median(times, axis=0)


def ratio(ours: Callable[[], object], theirs: Callable[[], object]) -> str:
    return figure(np.divide(*medians(ours, theirs)), 2)


def fitting(problem: Problem, **parameters) -> Callable[[], object]:
    return lambda: problem.fit(problem.estimator(**parameters))


def small_fits() -> Iterator[Row]:
    X, y = load_diabetes(return_X_y=True)
    ours, theirs, checks = medians(
        lambda: SAGALasso(0.1).fit(X, y),
        lambda: Lasso(0.1).fit(X, y),
        lambda: validate_data(Lasso(), X, y),
    )
    yield "``SAGALasso`` on diabetes, over ``Lasso``", figure(ours / theirs, 2)
    yield "its milliseconds beyond ``validate_data``", figure(1e3 * (ours - checks), 2)
    yield (
        "``SAGALassoCV()`` on diabetes, over ``LassoCV()``",
        ratio(lambda: SAGALassoCV().fit(X, y), lambda: LassoCV().fit(X, y)),
    )
    grid = {"alpha": np.logspace(-3, 2, 20)}
    yield (
        "a search over 20 alphas of ``SAGARidge``, over ``Ridge``",
        ratio(*(lambda m=m: GridSearchCV(m, grid).fit(X, y) for m in (SAGARidge(), Ridge()))),
    )


def beside_a_busy_process(name: str, problem: Problem) -> Row:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            slowdown = ratio(fitting(problem), fitting(problem, n_jobs=1))
        finally:
            busy.kill()
    return f"{name} beside a busy process, over ``n_jobs=1``", slowdown


def as_a_frame(name: str, problem: Problem) -> Iterator[Row]:
    framed = replace(problem, X=pd.DataFrame(np.asfortranarray(problem.X)))
    yield f"{name} as a data frame, over an array", ratio(fitting(framed), fitting(problem))
    tracemalloc.start()
    fitting(framed)()
    yield (
        "its extra memory, over X",
        figure(tracemalloc.get_traced_memory()[1] / problem.X.nbytes, 2),
    )
    tracemalloc.stop()


def in_float32(name: str, problem: Problem) -> Row:
    narrow = replace(problem, X=problem.X.astype(np.float32))
    return f"{name} in float32, over float64", ratio(fitting(narrow), fitting(problem))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_problem_arguments(parser, takes_names=False)
    problems = available(parser.parse_args().data)

    def first_of(*names: str) -> tuple[str, Problem]:
        name = next(name for name in names if name in problems)
        return name, problems[name]()

    rows = [
        *small_fits(),
        beside_a_busy_process(*first_of("digits-scaled-softmax", "digits-l2")),
        beside_a_busy_process(*first_of("a9a-l2", "text-l2")),
        *as_a_frame(*first_of("covtype-l2", "table-l2")),
        in_float32(*first_of("fashion-softmax-l2", "table-l2")),
    ]
    print(f"{hardware()}\n\n{rst_table(['default fits', 'ratio'], rows)}")


if __name__ == "__main__":
    main()
