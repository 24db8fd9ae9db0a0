"""Ridge regression, on scikit-learn's scale."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._base.docstrings import with_shared_sections
from .._base.linear_model import BoundsOption, ByFeature
from .._base.regressor import SingleFitRegressor
from .._input import parameters as checks
from .._input.alignment import aligned
from .._input.task import Task

_DEFAULT_MAX_ITER = 1000


@with_shared_sections
class SAGARidge(SingleFitRegressor):
    """Least squares with an l2 penalty: the problem of scikit-learn's ``Ridge``.

    Minimises, for the sample weights ``s``::

        sum(s * (y - X @ w - b)^2) + alpha * |w|_2^2

    ``Ridge``'s own default, ``max_iter=None``, stands for the default here.

    Parameters
    ----------
    alpha : float or array-like of shape (n_targets,), default=1.0
        The strength of the penalty, for all targets or for each. A pandas Series is matched by
        label to the columns of a data frame y.
    {solver_parameters}
    {single_fit_parameters}
    copy_X : object
        Accepted as in scikit-learn, with no effect.

    Attributes
    ----------
    {regression_attributes}
    n_iter_ : ndarray of shape (n_targets,)
        The epochs run, for each target.
    {shared_attributes}

    See Also
    --------
    SAGARegressor : The same penalty beside the mean loss, the elastic net, and other losses.

    Examples
    --------
    >>> from sagakit import SAGARidge
    >>> model = SAGARidge(alpha=2.0, random_state=0).fit([[0.0], [1.0], [2.0]], [0.0, 2.0, 4.0])
    >>> model.coef_.round(2)
    array([1.])
    """

    def __init__(
        self,
        alpha: float | ArrayLike = 1.0,
        *,
        solver: str | BaseEstimator = "auto",
        step_size: str | float = "auto",
        sampling: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = 1000,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_factor: ByFeature = None,
        standardize: bool = False,
        bounds: BoundsOption = None,
        categorical_features: Any = "auto",
        missing: str = "error",
        offset_column: Any = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        copy_X: bool = True,
    ) -> None:
        super().__init__(
            solver=solver,
            step_size=step_size,
            sampling=sampling,
            tol=tol,
            max_iter=max_iter,
            fit_intercept=fit_intercept,
            positive=positive,
            penalty_factor=penalty_factor,
            standardize=standardize,
            bounds=bounds,
            categorical_features=categorical_features,
            missing=missing,
            offset_column=offset_column,
            random_state=random_state,
            verbose=verbose,
            n_jobs=n_jobs,
        )
        self.warm_start = warm_start
        self.alpha = alpha
        self.copy_X = copy_X

    def _max_iter(self) -> int:
        return _DEFAULT_MAX_ITER if self.max_iter is None else super()._max_iter()

    def _strengths(self, task: Task) -> list[float]:
        n_targets = len(task.targets)
        given = np.asarray(self.alpha, dtype=object)
        if given.size > 1:
            given = np.asarray(aligned("alpha", self.alpha, task.data.header.targets, "y"), object)
        alphas = np.atleast_1d(given).tolist()
        if len(alphas) == 1:
            alphas *= n_targets
        if len(alphas) != n_targets:
            checks.refuse(
                "alpha", self.alpha, f"one number, or one for each of {n_targets} targets"
            )
        return [checks.check_non_negative("alpha", alpha) / task.total_weight for alpha in alphas]

    def _parameter_for(self, strength: Any, task: Task) -> Any:
        return strength * task.total_weight

    def _l1_ratio(self) -> float:
        return 0.0

    def _n_iter(self, epochs: list[int]) -> Any:
        return np.array(epochs, dtype=np.int32)
