"""What each technique of the automatic mode is worth: a default fit's time without it, over with.

A technique is switched off by replacing the private rule that chooses it, so this script follows
the package's internals. A fit gets ``--patience`` times the epochs of the full one; if it is still
short of its proof then, the ratio is marked "over".
"""

import argparse
import time
import warnings
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from problems import Problem, add_problem_arguments, chosen_problems
from sagakit._driver import acceleration, rules
from sagakit._problem import Design
from sagakit._problem.objective import Objective
from tables import figure, hardware, rst_table


def rule(name: str, replacement):
    return lambda: patch.object(rules, name, replacement)


def attribute(owner: type, name: str, replacement):
    return lambda: patch.object(owner, name, replacement)


# For each technique, a context without it, or the estimator's parameters that leave it out.
WITHOUT = {
    "centring": attribute(Design, "centred", property(lambda design: design)),
    "matrices": rule("matrix_pays", lambda cost, n_rounds: False),
    "short-rounds": rule("batch_round_rows", lambda objective: np.inf),
    "column-steps": rule("column_scales", lambda objective, curvature: 1.0 * objective.movable),
    "importance": {"sampling": "shuffle"},
    "local-curvature": rule(
        "row_importance",
        lambda norms, point, floor: norms if point.curvature is None else norms * 0.25,
    ),
    "falling-step": rule("step_lengths", lambda count: np.full(count, 0.5)),
    "second-core": {"n_jobs": 1},
    "acceleration": attribute(acceleration.Accelerator, "propose", lambda self, point: None),
    "working-sets": rule("wants_working_set", lambda objective: False),
    "bolder-softmax": rule("greatest_boldness", lambda objective: 1.0),
    "loose-columns": attribute(Objective, "loosely_held", property(lambda self: self.unpenalised)),
}


def timed_fit(problem: Problem, technique: str | None, max_iter: int):
    switch = WITHOUT.get(technique, {})
    parameters, context = (switch, nullcontext) if isinstance(switch, dict) else ({}, switch)
    model = problem.estimator(max_iter=max_iter, **parameters)
    with context(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        start = time.perf_counter()
        model.fit(problem.X, problem.y)
        return time.perf_counter() - start, model


def slowdown(problem: Problem, technique: str, patience: int, repeats: int) -> str:
    """The two fits take turns, so that a drift in the machine's speed reaches both."""
    with_it = without = np.inf
    for _ in range(repeats):
        seconds, full = timed_fit(problem, None, 1000)
        with_it = min(with_it, seconds)
        seconds, model = timed_fit(problem, technique, patience * max(4, np.max(full.n_iter_)))
        without = min(without, seconds)
        if np.array_equal(model.coef_, full.coef_):
            return "unused"
        if not model.converged_:
            return f"over {figure(without / with_it, 2)}"
    return figure(without / with_it, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_problem_arguments(parser)
    parser.add_argument("--without", nargs="+", choices=WITHOUT, default=list(WITHOUT))
    parser.add_argument("--patience", type=int, default=5, help="a multiple of epochs (default 5)")
    parser.add_argument("--repeats", type=int, default=3, help="the best counts (default 3)")
    args = parser.parse_args()

    columns = {}
    for name, problem in chosen_problems(args, ("table-l2", "text-l2", "text-l1")):
        columns[name] = [slowdown(problem, t, args.patience, args.repeats) for t in args.without]
        print(f"{name}: {dict(zip(args.without, columns[name], strict=True))}", flush=True)
    rows = zip(args.without, *columns.values(), strict=True)
    print(f"\n{hardware()}\n\n{rst_table(['without', *columns], rows)}")


if __name__ == "__main__":
    main()
