"""Which problems the benchmarks run: on shipped and generated data, or a folder's ``.npz`` files.

Files with the names in ``STANDARD`` get the problems listed there. Any other file gets an l2 and an
l1 problem on its columns as they are.
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from inspect import signature
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn import datasets

import generated
import public_tables
from problems import (
    EXTRAS,
    Problem,
    above_median,
    claim_counts,
    claim_frequency,
    commonest_tag,
    every,
    extras,
    factor_path,
    l1_path,
    lasso,
    load,
    logistic,
    multi_task,
    one_hot,
    pure_premium,
    ridge,
    scaled,
    severity,
    softmax_path,
    strongest_genes,
    tfidf,
)

MOST_CLASSES = 50

# For each problem, its data and how it is made from their X, y and any extras that it names.
Race = dict[str, tuple[str, Callable[..., Problem]]]

FIRST_RACE: Race = {
    "imdb-l2": ("imdb", lambda X, y: logistic(*tfidf(X, y), C=10)),
    "imdb-l2-nobias": ("imdb", lambda X, y: logistic(*tfidf(X, y), intercept=False)),
    "imdb-l1": ("imdb", lambda X, y: logistic(*tfidf(X, y), l1_ratio=1)),
    "imdb-counts-enet": ("imdb", partial(logistic, C=0.1, l1_ratio=0.5)),
    "a9a-l2": ("a9a", logistic),
    "covtype-l2": ("covtype", lambda X, y: logistic(*scaled(X, y))),
    "covtype-raw-l2": ("covtype", logistic),
    "covtype-l1": ("covtype", lambda X, y: logistic(*scaled(X, y), C=0.01, l1_ratio=1)),
    "news20-softmax-l2": ("news20", lambda X, y: logistic(*tfidf(X, y), C=10)),
    "news20-softmax-l1": ("news20", lambda X, y: logistic(*tfidf(X, y), l1_ratio=1)),
    "fashion-softmax-l2": ("fashion_mnist", lambda X, y: logistic(X / 255, y, C=0.01)),
    "flights-ridge": ("flights", ridge),
    "flights-lasso": ("flights", partial(lasso, fraction=0.003)),
    "imdb-lasso": ("imdb", lambda X, y: lasso(*tfidf(X, y), fraction=0.003)),
    "california-raw-ridge": ("california", ridge),
    "leukemia-lasso": ("leukemia", partial(lasso, fraction=0.05)),
}
SECOND_RACE: Race = {
    "banking77-softmax": ("banking77", partial(logistic, C=10)),
    "banking77-scaled-softmax": ("banking77", lambda X, y: logistic(*scaled(X, y))),
    "digits-scaled-softmax": ("digits", lambda X, y: logistic(*scaled(X, y))),
    "delicious-ridge": ("delicious", ridge),
    "nakayama-softmax": ("nakayama", lambda X, y: logistic(*scaled(X, y))),
    "news20-counts-softmax": ("news20", logistic),
    "imdb-weak-l1": ("imdb", lambda X, y: logistic(*tfidf(X, y), C=30, l1_ratio=1)),
    "amazon-crosses-l2": ("amazon_access", logistic),
    "mice-ridge": ("mice", ridge),
    "mice-lasso": ("mice", lambda X, y: lasso(*scaled(X, y), fraction=0.1)),
    "fashion-ridge": ("fashion_mnist", lambda X, y: ridge(X / 255, y)),
    "claims-poisson-l1": ("fremtpl2", claim_frequency),
    "breast_cancer-l2": ("breast_cancer", lambda X, y: logistic(*scaled(X, y))),
    "diabetes-lasso": ("diabetes", partial(lasso, fraction=0.05)),
    "leukemia-lasso-path": ("leukemia", partial(l1_path, lowest=0.01)),
    "mice-lasso-path": ("mice", lambda X, y: l1_path(*scaled(X, y), 0.1)),
    "california-lasso-path": ("california", lambda X, y: l1_path(*scaled(X, y), 1e-3)),
    "imdb-lasso-path": ("imdb", lambda X, y: l1_path(*tfidf(X, y), 0.01)),
    "a9a-l1-path": ("a9a", partial(l1_path, lowest=1e-3, loss="logistic")),
    "leukemia-l1-path": ("leukemia", partial(l1_path, lowest=0.01, loss="logistic")),
}
THIRD_RACE: Race = {
    "w8a-l2": ("w8a", logistic),
    "w8a-l1": ("w8a", partial(logistic, l1_ratio=1)),
    "letter-softmax": ("letter", lambda X, y: logistic(*scaled(X, y))),
    "letter-softmax-l1": ("letter", lambda X, y: logistic(*scaled(X, y), C=0.1, l1_ratio=1)),
    "letter-softmax-path": ("letter", lambda X, y: softmax_path(*scaled(X, y), 0.01, 30)),
    "tumours-l1-path": ("nakayama", lambda X, y: l1_path(*strongest_genes(X, y), 0.01, "logistic")),
    "meats-lasso-path": ("meats", lambda X, y: l1_path(*scaled(X, y), 1e-4)),
    "insteval-ridge": ("insteval", ridge),
    "insteval-lasso": ("insteval", partial(lasso, fraction=0.003)),
    "claims-ridge": ("fremtpl2", ridge),
}
MODELS_RACE: Race = {
    "claims-offset": ("fremtpl2", claim_counts),
    "claims-gamma": ("fremtpl2", severity),
    "claims-tweedie": ("fremtpl2", pure_premium),
    "claims-group-path": ("fremtpl2", factor_path),
    "claims-squared-group-path": ("fremtpl2", partial(factor_path, loss="squared")),
    "mice-multi-task": ("mice", multi_task),
}
# The same data under other losses, penalties and sizes: whether the speed carries over.
TALL_RACE: Race = {
    "bikeshare-poisson": ("bikeshare", lambda X, y: Problem(X, y, "poisson", l2=1e-3)),
    "bikeshare-sparse-ridge": ("bikeshare", lambda X, y: ridge(sparse.csr_matrix(X), y)),
    "california-l1": ("california", lambda X, y: logistic(*above_median(X, y), l1_ratio=1)),
    "a9a-lasso": ("a9a", lasso),
    "delicious-l2": ("delicious", lambda X, Y: logistic(*commonest_tag(X, Y))),
    "covtype-raw-ridge": ("covtype", ridge),
    "flights-l2": ("flights", lambda X, y: logistic(*above_median(X, y))),
    "fashion-binary-l2": ("fashion_mnist", lambda X, y: logistic(*every(3, X / 255, y == 6))),
}
SHAPES_RACE: Race = {
    "fashion-small-softmax": ("fashion_mnist", lambda X, y: logistic(*every(20, X / 255, y))),
    "digits-raw-softmax": ("digits", logistic),
    "news20-small-counts": ("news20", lambda X, y: logistic(*every(10, X, y))),
    "news20-targets-ridge": ("news20", lambda X, y: ridge(*tfidf(*every(3, X, one_hot(y))))),
    "imdb-counts-l2": ("imdb", lambda X, y: logistic(*every(2, X, y))),
    "imdb-small-weak-l1": ("imdb", lambda X, y: logistic(*tfidf(*every(4, X, y)), 100, 1)),
    "amazon-l1": ("amazon_access", lambda X, y: logistic(*every(2, X, y), l1_ratio=1)),
    "leukemia-l2": ("leukemia", logistic),
    "mice-l2": ("mice", lambda X, y: logistic(*above_median(X, y), C=0.1)),
    "wine-softmax": ("wine", lambda X, y: logistic(*scaled(X, y))),
    "breast_cancer-l1": ("breast_cancer", lambda X, y: logistic(*scaled(X, y), l1_ratio=1)),
    "diabetes-ridge": ("diabetes", ridge),
    "bikeshare-lasso-path": ("bikeshare", lambda X, y: l1_path(*scaled(X, y), 1e-3)),
    "delicious-l1-path": (
        "delicious",
        lambda X, Y: l1_path(*commonest_tag(X, Y), 0.01, "logistic"),
    ),
    "nakayama-l1-path": (
        "nakayama",
        lambda X, y: l1_path(*scaled(X, 1.0 * (y < 3)), 0.02, "logistic"),
    ),
}
RACES = {
    "first": FIRST_RACE,
    "second": SECOND_RACE,
    "third": THIRD_RACE,
    "tall": TALL_RACE,
    "shapes": SHAPES_RACE,
    "models": MODELS_RACE,
}
STANDARD = {name: entry for race in RACES.values() for name, entry in race.items()}
PUBLIC_RACES = {"tables": public_tables.TABLES, "unseen": public_tables.UNSEEN}
SHIPPED = {
    name: partial(getattr(datasets, f"load_{name}"), return_X_y=True)
    for name in ("breast_cancer", "wine", "digits", "iris", "diabetes")
}


def _plain(source: Callable[[], tuple], l1_ratio: float) -> Problem:
    """Classification if y holds a few whole numbers, and otherwise regression."""
    X, y = source()
    if len(np.unique(y)) <= MOST_CLASSES and np.array_equal(y, np.round(y)):
        return logistic(X, y, l1_ratio=l1_ratio)
    return lasso(X, y) if l1_ratio else ridge(X, y)


def _plain_problems(sources: dict[str, Callable[[], tuple]]) -> dict[str, Callable[[], Problem]]:
    return {
        f"{name}-{norm}": partial(_plain, source, l1_ratio)
        for name, source in sources.items()
        for norm, l1_ratio in (("l2", 0.0), ("l1", 1.0))
    }


def _standard(make: Callable[..., Problem], source: Callable[[], tuple], path: Path) -> Problem:
    given = extras(path) if path.stem in EXTRAS else {}
    return make(*source(), **{k: v for k, v in given.items() if k in signature(make).parameters})


def available(folder: Path | None) -> dict[str, Callable[[], Problem]]:
    if folder is None:
        return _plain_problems({**SHIPPED, "table": generated.table, "text": generated.text}) | {
            "text-lasso": lambda: lasso(*generated.text())
        }
    files = {path.stem: partial(load, path) for path in sorted(folder.glob("*.npz"))}
    if not files:
        sys.exit(f"There is no .npz file in {folder}.")
    sources = SHIPPED | files
    problems: dict[str, Callable[[], Problem]] = {
        name: partial(_standard, make, sources[file], folder / f"{file}.npz")
        for name, (file, make) in STANDARD.items()
        if file in sources
    }
    known = {file for file, _ in STANDARD.values()}
    return problems | _plain_problems({stem: files[stem] for stem in files if stem not in known})


def add_problem_arguments(parser: argparse.ArgumentParser, takes_names: bool = True) -> None:
    if takes_names:
        parser.add_argument(
            "problems",
            nargs="*",
            metavar="PROBLEM",
            help=f"or a race: {', '.join(RACES | PUBLIC_RACES)}",
        )
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="a folder of .npz files (see problems.py); without it, shipped and generated data",
    )


def named_problems(args: argparse.Namespace) -> list[str]:
    return [name for word in args.problems for name in (RACES | PUBLIC_RACES).get(word, [word])]


def chosen_problems(
    args: argparse.Namespace, preferred: Sequence[str] = ()
) -> Iterator[tuple[str, Problem]]:
    """The problems named; or else those of ``preferred`` that exist; or else all. Loaded lazily."""
    problems = available(args.data)
    named, known = named_problems(args), problems | public_tables.TABLES | public_tables.UNSEEN
    if unknown := [name for name in named if name not in known]:
        sys.exit(f"Unknown problem {', '.join(unknown)}. There are: {', '.join(known)}.")
    everything = FIRST_RACE if FIRST_RACE.keys() <= problems.keys() else problems
    for name in named or [name for name in preferred if name in problems] or everything:
        yield name, known[name]()
