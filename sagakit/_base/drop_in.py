"""What code written for scikit-learn passes and expects, in this library's terms.

The rest of the library knows only its own spellings: ``C``, ``Cs``, its solvers and its shapes.
"""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.utils import metadata_routing

from .._input import parameters as checks

# From 1.10 on, scikit-learn's estimators ask for sample_weight unless they are told otherwise.
AutoRequestMixin: Any = getattr(metadata_routing, "AutoRequestMixin", type("NoRequests", (), {}))

_THEIR_SOLVERS = frozenset({
    "cholesky", "lbfgs", "liblinear", "lsqr", "newton-cd", "newton-cd-gram", "newton-cg",
    "newton-cholesky", "sparse_cg", "svd",
})  # fmt: skip
_DEFAULT_STRENGTH, _DEFAULT_COUNT = 1.0, 10
_PATH_SETTINGS = ("tol", "max_iter", "random_state", "selection")
_IDLE_PATH_ARGUMENTS = ("precompute", "Xy", "copy_X", "coef_init", "check_input", "do_screening")


def is_unset(value: object) -> bool:
    """These are the defaults of parameters that scikit-learn is retiring or changing."""
    return isinstance(value, str) and value in ("deprecated", "warn")


def given_or(value: Any, default: Any) -> Any:
    return default if is_unset(value) else value


def as_csr(coef: Any) -> Any:
    """A SciPy matrix or array, as scikit-learn's setting ``sparse_interface`` says."""
    matrix = sparse.csr_matrix(coef)
    return sparse.csr_array(matrix) if get_config().get("sparse_interface") == "sparray" else matrix


def solver_meant(solver: Any) -> Any:
    return "auto" if isinstance(solver, str) and solver in _THEIR_SOLVERS else solver


def logistic_strength(C: Any, alpha: Any) -> float:
    """``1 / C`` or ``alpha``. One that is at its default counts as not given."""
    inverse = checks.check_positive("C", given_or(C, _DEFAULT_STRENGTH), allow_inf=True)
    strength = checks.check_non_negative("alpha", alpha)
    if _DEFAULT_STRENGTH not in (inverse, strength):
        raise ValueError(
            f"Set either alpha or C, not both: alpha is 1 / C. Got alpha={alpha!r} and C={C!r}."
        )
    return strength / inverse


def logistic_grid(Cs: Any, alphas: Any) -> tuple[NDArray[Any], NDArray[Any], bool]:
    """The values of C, those of alpha, and whether the user spoke of alpha."""

    def is_default(value: object) -> bool:
        return isinstance(value, Integral) and value == _DEFAULT_COUNT

    is_by_alpha = is_unset(Cs) or not is_default(alphas)
    if is_by_alpha and not (is_unset(Cs) or is_default(Cs)):
        raise ValueError(
            f"Set either alphas or Cs, not both: alpha is 1 / C. Got alphas={alphas!r} and "
            f"Cs={Cs!r}."
        )
    name, given = ("alphas", alphas) if is_by_alpha else ("Cs", Cs)
    if isinstance(given, Integral):
        count = checks.check_count(name, given, minimum=1)
        return np.logspace(-4, 4, count), np.logspace(4, -4, count), is_by_alpha
    expected = "a count, or a sequence of " + (
        "finite numbers >= 0" if is_by_alpha else "numbers > 0"
    )
    values = checks.check_vector(name, given, expected)
    if (np.inf if is_by_alpha else 0) in values:
        checks.refuse(name, given, expected)
    return (inverse(values), values, True) if is_by_alpha else (values, inverse(values), False)


def inverse(values: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.divide(1.0, values)


def wants_legacy_attributes(value: object) -> bool:
    """Up to scikit-learn 1.9 the default was "warn", and gave them."""
    return value == "warn" if is_unset(value) else checks.check_flag("use_legacy_attributes", value)


def legacy_attributes(model: Any, has_ratios: bool) -> dict[str, Any]:
    """A cross-validated logistic model's results in the shapes of scikit-learn up to 1.9."""

    def by_strength(values: NDArray[Any]) -> NDArray[Any]:
        return values.swapaxes(1, 2) if has_ratios else values[:, 0]

    labels = model.classes_[-len(model.coef_) :]
    results: dict[str, Any] = {
        name: np.full(len(labels), getattr(model, name)) for name in ("C_", "alpha_", "l1_ratio_")
    }
    if hasattr(model, "coefs_paths_"):
        paths = map(by_strength, np.moveaxis(model.coefs_paths_, 3, 0))
        results["coefs_paths_"] = dict(zip(labels, paths, strict=True))
    scores = {label: by_strength(model.scores_) for label in labels}
    return results | {"scores_": scores, "n_iter_": by_strength(model.n_iter_)[None]}


def refuse_unrouted(estimator: object, names: set[str]) -> None:
    if names and not get_config()["enable_metadata_routing"]:
        raise ValueError(
            f"Giving {sorted(names)} to {type(estimator).__name__}.fit is only supported if "
            "enable_metadata_routing=True. Set that with sklearn.set_config."
        )


def path_arguments(y: ArrayLike, alphas: Any, params: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """From the arguments of ``enet_path``: the grid, and the parameters for the estimator."""
    if unknown := sorted(params.keys() - {"n_alphas", *_PATH_SETTINGS, *_IDLE_PATH_ARGUMENTS}):
        raise ValueError(f"path does not take {unknown}.")
    if np.shape(y)[1:] not in ((), (1,)):
        raise ValueError(
            "path takes one target: for several, scikit-learn's solves the multi-task problem. "
            "sagakit.regularization_path fits each target on its own."
        )
    if alphas is None or is_unset(alphas) or (isinstance(alphas, Integral) and alphas == 100):
        alphas = given_or(params.get("n_alphas", 100), 100)
    return alphas, {name: params[name] for name in _PATH_SETTINGS if name in params}
