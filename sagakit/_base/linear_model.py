"""What every estimator shares: solver parameters, the linear predictor and the pickled state."""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._engine import Optimizer, Settings, current_planner
from .._input import parameters as checks
from .._input.arrays import is_dask
from .._input.dataset import Dataset
from .._input.frames.fitted import encoding_of
from .._input.penalty import check_bounds
from .._input.reading import open_dataset
from .._input.targets import LabelMatrix
from .._input.task import Task, Workspace
from .._kernels import kernels, thread_count
from .._reporting.callbacks import CallbackSupportMixin
from .._reporting.progress import showing_first_plan
from .._sampling import SAMPLINGS, seed_from
from ..solvers._registry import leaves_the_choice, resolve_solver
from .drop_in import AutoRequestMixin, as_csr, solver_meant
from .pickles import PICKLE_FORMAT, upgraded
from .prediction import linear_predictor

ByFeature = ArrayLike | Mapping[Any, Any] | None
BoundsOption = tuple[ByFeature, ByFeature] | Mapping[Any, Any] | None

_MOST_EPOCHS = 2**53  # no fit gets this far, and both a float and an index can hold it


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Put the estimator back as it was if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def _check_settings_for_dask(settings: Settings) -> None:
    if not settings.is_automatic:
        raise ValueError(
            "On Dask input, step_size must be 'auto': a number asks for the published method, "
            f"which visits the rows of all blocks in one sequence. Got {settings.step_size!r}."
        )
    if settings.adaptive_rule not in (kernels.Rule.SAGA, kernels.Rule.SVRG):
        raise ValueError(
            "On Dask input, solver must be 'auto', 'saga', 'svrg' or 'loopless_svrg', with default "
            f"options. Got {settings.solver!r}."
        )


class LinearModel(AutoRequestMixin, CallbackSupportMixin, BaseEstimator, metaclass=ABCMeta):
    """A linear predictor fitted by one of the solvers."""

    coef_: Any
    intercept_: Any
    # Parameters of the estimators that can have an l1 term.
    feature_groups: ByFeature = None
    joint_outputs: bool = False
    _reports_intercept: ClassVar[bool] = True  # the solver's

    def __init__(
        self,
        *,
        solver: str | BaseEstimator,
        step_size: str | float,
        sampling: str,
        tol: float,
        max_iter: int | None,
        fit_intercept: bool,
        positive: bool,
        penalty_factor: ByFeature,
        standardize: bool,
        bounds: BoundsOption,
        categorical_features: Any,
        missing: str,
        offset_column: Any,
        random_state: int | np.random.RandomState | None,
        verbose: int,
        n_jobs: int | None,
    ) -> None:
        self.solver = solver
        self.step_size = step_size
        self.sampling = sampling
        self.tol = tol
        self.max_iter = max_iter
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.penalty_factor = penalty_factor
        self.standardize = standardize
        self.bounds = bounds
        self.categorical_features = categorical_features
        self.missing = missing
        self.offset_column = offset_column
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    @abstractmethod
    def _task(self, data: Dataset) -> Task:
        """Say what is to be solved, and record on the estimator what the labels are."""

    def _task_options(self, data: Dataset, n_outputs: int) -> dict[str, Any]:
        """What any task takes from the shared parameters."""
        return {
            "data": data,
            "fit_intercept": bool(self.fit_intercept),
            "is_standardized": bool(self.standardize),
            "bounds": check_bounds(self.bounds, bool(self.positive), data),
            "is_joint": checks.check_flag("joint_outputs", self.joint_outputs) and n_outputs > 1,
        }

    def _open(
        self, X: Any, y: Any, sample_weight: Any, settings: Settings, **options: Any
    ) -> AbstractContextManager[Dataset]:
        if self._has_corner() and not (settings.may_choose and settings.is_automatic):
            raise ValueError(
                f"loss={vars(self)['loss']!r} has a corner, where steps along the gradient do not "
                "converge. It needs solver='auto' and step_size='auto'. Got "
                f"solver={self.solver!r} and step_size={self.step_size!r}."
            )
        if is_dask(X):
            _check_settings_for_dask(settings)
        options["keeps_order"] = settings.allows_any_method
        return open_dataset(self, X, y, sample_weight, self._n_threads(), **options)

    def _has_corner(self) -> bool:
        """Whether the loss that the parameters ask for has one."""
        return False

    def _targets(self, y: Any, entry: Any, strata: Any) -> Any:
        """y, joined with whatever else describes a row's outcome."""
        if entry is not None or strata is not None:
            raise ValueError(f"entry and strata are for a Cox model, not {type(self).__name__}.")
        return y

    def _labels_in(self, X: Any, y: Any) -> LabelMatrix | None:
        """None unless this is a classifier, and y has a column for each of several labels."""
        return None

    def _record_labels(self, labels: LabelMatrix) -> None:
        self.classes_, self._label_dtype = np.arange(labels.shape[1]), labels.dtype.str

    def _max_iter(self) -> int:
        return checks.check_count("max_iter", self.max_iter, minimum=1)

    def _settings(self) -> Settings:
        """Check the shared parameters, and gather those that the optimizer takes."""
        checks.check_flag("fit_intercept", self.fit_intercept)
        checks.check_flag("positive", self.positive)
        checks.check_flag("standardize", self.standardize)
        checks.check_option("sampling", self.sampling, SAMPLINGS)
        if not isinstance(self.verbose, np.bool_):
            checks.check_count("verbose", self.verbose, minimum=0)
        try:
            seed = seed_from(self.random_state)
        except (TypeError, ValueError):
            checks.refuse("random_state", self.random_state, "None, a seed or a RandomState")
        solver = solver_meant(self.solver)
        return Settings(
            solver=resolve_solver(solver),
            planner=showing_first_plan(current_planner()) if self.verbose else current_planner(),
            step_size=checks.check_step_size(self.step_size),
            sampling=self.sampling,
            tol=checks.check_non_negative("tol", self.tol),
            max_iter=min(self._max_iter(), _MOST_EPOCHS),
            seed=seed,
            shows_gap=bool(self.verbose),
            may_choose=leaves_the_choice(solver),
        )

    def _n_threads(self) -> int:
        return thread_count(checks.check_n_jobs(self.n_jobs))

    def safe_step_size(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the numeric step that theory gives the chosen solver on this data.

        It needs no fit and leaves the estimator as it is. Use it to centre a grid:
        ``model.safe_step_size(X, y) * np.logspace(-2, 1, 7)``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data, as the estimator will see it: after any scaling.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        float
            A value for ``step_size``.
        """
        scratch = copy.copy(self)
        scratch.random_state = 0  # drawing a seed would advance the user's generator
        settings = scratch._settings()
        if self._has_corner():
            raise ValueError(f"loss={vars(self)['loss']!r} has a corner, so it takes no step_size.")
        if is_dask(X):
            raise TypeError("safe_step_size does not take a Dask X, which needs step_size='auto'.")
        with scratch._open(X, y, sample_weight, settings) as data:
            task = scratch._task(data)
            if not task.targets:
                raise ValueError("Only one class has any weight, so a fit would take no step.")
            workspace = Workspace(task, self._n_threads(), keeps_row_count=True)
            targets = range(len(task.targets))
            optimizers = (Optimizer(workspace.problem(target), settings) for target in targets)
            return float(min(optimizer.safe_step_size() for optimizer in optimizers))

    def _linear_predictor(self, X: Any, offset: Any) -> NDArray[Any]:
        if "coef_" not in vars(self):
            check_is_fitted(self, "coef_")
        return linear_predictor(self, X, offset)

    @property
    def coef_names_(self) -> NDArray[Any]:
        """The name of each coefficient, such as ``age``, ``age[missing]`` or ``town[Lyon]``."""
        check_is_fitted(self, "coef_")
        return encoding_of(self).names()

    @property
    def categories_(self) -> dict[Any, NDArray[Any]]:
        """The levels of each factor, by its column's name or position. None is a missing cell."""
        check_is_fitted(self, "coef_")
        encoding = encoding_of(self)
        labels = encoding.layout.labels
        return {labels[column]: levels.copy() for column, levels in encoding.levels.items()}

    def sparsify(self) -> Self:
        """Store ``coef_`` as a CSR matrix, which is smaller when most coefficients are zero.

        scikit-learn's setting ``sparse_interface`` chooses between SciPy's matrix and array.

        Returns
        -------
        self : object
            The estimator.
        """
        check_is_fitted(self, "coef_")
        self.coef_ = as_csr(self.coef_)
        return self

    def densify(self) -> Self:
        """Store ``coef_`` as an array again, after :meth:`sparsify`.

        Returns
        -------
        self : object
            The estimator.
        """
        check_is_fitted(self, "coef_")
        self.coef_ = self._dense_coef()
        return self

    def _dense_coef(self) -> NDArray[Any]:
        return self.coef_.toarray() if sparse.issparse(self.coef_) else self.coef_

    def _parameters(self) -> NDArray[np.float64]:
        """With a column for each output, and the intercept last."""
        coef = np.atleast_2d(self._dense_coef())
        return np.column_stack([coef, np.zeros(len(coef)) + self.intercept_]).T

    @property
    def _has_several_labels(self) -> bool:
        return "_label_dtype" in vars(self)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A solver given by name becomes its object if an option of it is set.

        Parameters
        ----------
        **params : dict
            Parameters of the estimator, and options of its solver as ``solver__option``.

        Returns
        -------
        self : object
            The estimator.
        """
        solver = params.get("solver", self.solver)
        if isinstance(solver, str) and any(name.startswith("solver__") for name in params):
            params["solver"] = copy.copy(resolve_solver(solver_meant(solver)))
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = isinstance(self.missing, str) and self.missing == "indicator"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_pickle_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded(type(self), state))
