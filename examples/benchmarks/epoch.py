"""The time of one epoch, beside that of scikit-learn's SAGA.

All run with ``tol=0``: sagakit as plain SAGA at its ``safe_step_size`` and in its automatic mode,
and scikit-learn at the step it always picks. An epoch's time is the difference between a long fit
and a one-epoch fit, over the epochs between them, so set-up cancels. sagakit's time includes the
pass that computes the objective and the gradient after each epoch; scikit-learn makes no such pass.
"""

import argparse
import math
import time
import timeit
import warnings

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from contenders import sklearn_saga
from problems import Problem
from races import add_problem_arguments, chosen_problems
from tables import figure, hardware, rst_table

PREFERRED = (
    *("covtype-l2", "fashion-softmax-l2", "imdb-l2", "news20-softmax-l2", "imdb-l1"),
    *("table-l2", "table-l1", "text-l2", "text-l1"),
)


def plain_saga(problem: Problem, **parameters):
    model = problem.estimator(tol=0, **parameters)
    return model.set_params(step_size=model.safe_step_size(problem.X, problem.y))


def epoch_seconds(models: list, problem: Problem, epochs: int, repeats: int) -> list[float]:
    """For each model, the seconds of an epoch; NaN if noise hid them.

    The models take turns, so that a drift in the machine's speed reaches all alike.
    """
    seconds = np.full((len(models), 2), np.inf)
    epochs_run = np.zeros((len(models), 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for _, which, is_long in np.ndindex(repeats, len(models), 2):
            model = clone(models[which]).set_params(max_iter=1 + is_long * epochs)
            start = time.perf_counter()
            model.fit(problem.X, problem.y)
            seconds[which, is_long] = min(seconds[which, is_long], time.perf_counter() - start)
            epochs_run[which, is_long] = np.max(model.n_iter_)
    extra = zip(np.diff(seconds).ravel(), np.diff(epochs_run).ravel(), strict=True)
    return [float(more / count) if more > 0 and count else math.nan for more, count in extra]


def product_seconds(problem: Problem) -> float:
    """The time of one ``X @ coef``, which no epoch can beat."""
    shape = (len(np.unique(problem.y)),) if problem.loss == "softmax" else ()
    coef = np.ones((problem.X.shape[1], *shape))
    return min(timeit.repeat(lambda: problem.X @ coef, number=1, repeat=5))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_problem_arguments(parser)
    parser.add_argument("--epochs", type=int, default=5, help="epochs timed (default 5)")
    parser.add_argument("--repeats", type=int, default=3, help="the best counts (default 3)")
    parser.add_argument("--n-jobs", type=int, help="sagakit's threads (default all)")
    args = parser.parse_args()

    rows = []
    for name, problem in chosen_problems(args, PREFERRED):
        if (theirs := sklearn_saga(problem, 0.0)) is None:
            print(f"{name}: scikit-learn's SAGA does not solve it", flush=True)
            continue
        automatic = problem.estimator(tol=0, n_jobs=args.n_jobs)
        models = [theirs, plain_saga(problem, n_jobs=args.n_jobs), automatic]
        theirs, *ours = epoch_seconds(models, problem, args.epochs, args.repeats)
        times = [figure(1e3 * seconds) for seconds in (product_seconds(problem), theirs)]
        ratios = [f"{figure(1e3 * own)} ({figure(theirs / own, 2)}x)" for own in ours]
        rows.append([name, *times, *ratios])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["problem", "``X @ coef`` (ms)", "scikit-learn (ms)", "plain (ms)", "automatic (ms)"]
    print(f"\n{hardware()}\n\n{rst_table(header, rows)}")


if __name__ == "__main__":
    main()
