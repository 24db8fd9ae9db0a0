"""Cross-validated paths, beside a grid search over the same estimator and scikit-learn's paths.

All search the same penalties on the same folds, refit the best, and may use every core. The grid
spans two decades (four under l2 alone) and ends at the problem's own penalty (ten times weaker
under l2 alone).

Accuracy is made equal as in the race: each tightens ``tol`` by factors of ten until the held-out
loss of every cell is within ``--target`` (relative) of its value at ``tol=1e-8``.
"""

import argparse
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold

import ladder
from contenders import MANY, SKLEARN_VERSION
from problems import Problem
from race_report import seconds_of, shown, speed_up
from races import add_problem_arguments, chosen_problems
from sagakit import SAGALassoCV, SAGALogisticRegressionCV
from tables import hardware, rst_table

PREFERRED = ("imdb-lasso", "imdb-l2", "imdb-l1", "text-lasso", "text-l2", "text-l1")
REFERENCE_TOL = 1e-8


@dataclass
class Search:
    problem: Problem
    values: np.ndarray  # alphas or Cs, from the strongest penalty to the weakest
    folds: list

    @classmethod
    def around(cls, problem: Problem, n_values: int, n_folds: int) -> "Search":
        strengths = np.geomspace(*((100, 1) if problem.l1 else (1000, 0.1)), n_values)
        is_lasso = problem.loss == "squared"
        splitter = (KFold if is_lasso else StratifiedKFold)(n_folds, shuffle=True, random_state=0)
        values = problem.alpha * strengths if is_lasso else problem.C / strengths
        return cls(problem, values, list(splitter.split(problem.X, problem.y)))

    def path_parameters(self, tol: float) -> dict:
        common = {
            "cv": self.folds,
            "tol": tol,
            "max_iter": MANY,
            "fit_intercept": self.problem.intercept,
            "random_state": 0,
        }
        if self.problem.loss == "squared":
            return {"alphas": self.values, **common}
        ratios = [self.problem.l1_ratio]
        return {"Cs": self.values, "l1_ratios": ratios, "scoring": "neg_log_loss", **common}


def our_path(search: Search, tol: float):
    model = SAGALassoCV if search.problem.loss == "squared" else SAGALogisticRegressionCV
    return model(**search.path_parameters(tol))


def grid_search(search: Search, tol: float):
    is_lasso = search.problem.loss == "squared"
    return GridSearchCV(
        search.problem.estimator(tol=tol, max_iter=MANY),
        {"alpha" if is_lasso else "C": search.values},
        scoring="neg_mean_squared_error" if is_lasso else "neg_log_loss",
        cv=search.folds,
        n_jobs=-1,
    )


def sklearn_lasso(search: Search, tol: float):
    return LassoCV(n_jobs=-1, **search.path_parameters(tol))


def sklearn_logistic(solver: str, search: Search, tol: float):
    # liblinear penalises the intercept; a large scaling makes that negligible.
    model = LogisticRegressionCV(
        solver=solver, intercept_scaling=30.0, n_jobs=-1, **search.path_parameters(tol)
    )
    if SKLEARN_VERSION < (1, 8):
        model.set_params(penalty={0: "l2", 1: "l1"}.get(search.problem.l1_ratio, "elasticnet"))
    return model


def rivals(problem: Problem) -> dict:
    found = {"GridSearchCV": grid_search}
    if problem.loss == "squared":
        return found | {"LassoCV": sklearn_lasso}
    solvers = ["saga"] if problem.l1 else ["lbfgs", "newton-cg"]
    if problem.loss == "logistic" and problem.l2 == 0:
        solvers.insert(0, "liblinear")
    return found | {
        f"LogisticRegressionCV, {solver}": partial(sklearn_logistic, solver) for solver in solvers
    }


def held_out_losses(model, n_folds: int) -> np.ndarray:
    """The loss of each cell, with a row for each fold."""
    if isinstance(model, GridSearchCV):
        return -np.array([model.cv_results_[f"split{fold}_test_score"] for fold in range(n_folds)])
    if hasattr(model, "mse_path_"):
        return model.mse_path_.T
    scores = model.scores_
    if isinstance(scores, dict):  # scikit-learn repeats them for each class
        scores = next(iter(scores.values()))
    return -scores.reshape(n_folds, -1)


def attempt(make, search: Search, exact: np.ndarray, tol: float) -> tuple[float, float]:
    model = make(search, tol)
    start = time.perf_counter()
    model.fit(search.problem.X, search.problem.y)
    seconds = time.perf_counter() - start
    return seconds, float(np.abs(held_out_losses(model, len(exact)) / exact - 1).max())


def compare(name: str, search: Search, args: argparse.Namespace) -> list[list[str]]:
    problem = search.problem
    print(f"{name}  {problem.X.shape}", flush=True)
    exact = held_out_losses(our_path(search, REFERENCE_TOL).fit(problem.X, problem.y), args.folds)
    runs = {}
    for contender, make in {"sagakit": our_path, **rivals(problem)}.items():
        runs[contender] = ladder.climb(partial(attempt, make, search, exact), args.target, args.cap)
        print(f"  {contender:33}{ladder.describe(runs[contender])}", flush=True)
    ours = runs.pop("sagakit")
    return [
        [name, seconds_of(ours), rival, seconds_of(run), shown(speed_up(ours, run))]
        for rival, run in runs.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_problem_arguments(parser)
    parser.add_argument("--values", type=int, default=20, help="penalties (default 20)")
    parser.add_argument("--folds", type=int, default=3, help="folds (default 3)")
    parser.add_argument("--target", type=float, default=1e-3, help="accuracy (default 1e-3)")
    parser.add_argument("--cap", type=float, default=30, help="seconds for a search (default 30)")
    args = parser.parse_args()

    rows = []
    for name, problem in chosen_problems(args, PREFERRED):
        if problem.loss == "squared" and problem.l2:
            print(f"{name}: there is no cross-validated ridge estimator", flush=True)
            continue
        rows += compare(name, Search.around(problem, args.values, args.folds), args)
    header = ["problem", "sagakit's path (s)", "rival", "its time (s)", "speed-up"]
    print(f"\n{hardware()}\n{args.values} penalties, {args.folds} folds.\n")
    print(rst_table(header, rows))


if __name__ == "__main__":
    main()
