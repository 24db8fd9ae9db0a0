"""What the Cox estimators share: their targets, predictions and score."""

import warnings
from contextlib import AbstractContextManager
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._engine import Settings
from .._input import arrays
from .._input import parameters as checks
from .._input.dataset import Dataset
from .._input.survival import read_survival
from .._input.task import Task
from .._problem.losses.cox import CoxLoss
from .._problem.losses.risk_sets import EVENT, STRATUM
from .baseline_hazard import Baseline, stratum_codes, survival
from .concordance import concordance
from .docstrings import with_shared_sections
from .linear_model import LinearModel
from .offsets import if_given, record_offset, with_offset
from .prediction import lazy_on_dask

_QUOTED = 5  # strata, in a warning


class SurvivalModel(LinearModel):
    """A linear predictor of the logarithm of the hazard, relative to a baseline."""

    ties: str
    _baseline: Baseline
    _strata: list[Any] | None
    # The risk sets tie the rows together, so no method draws single ones. The solver's intercept
    # changes no likelihood, and only lets it centre the columns.
    solver, step_size, sampling, random_state, fit_intercept = "auto", "auto", "auto", 0, True
    _reports_intercept = False

    def _targets(self, y: Any, entry: Any, strata: Any) -> NDArray[Any]:
        arrays.require_target(self, y)
        table, self._strata = read_survival(y, entry, strata)
        return table

    def _open(
        self, X: Any, y: Any, sample_weight: Any, settings: Settings, **options: Any
    ) -> AbstractContextManager[Dataset]:
        if arrays.is_dask(X):
            raise TypeError(
                f"{type(self).__name__} does not run on Dask, since a risk set spans all the "
                "blocks. Call compute() on X."
            )
        return super()._open(X, y, sample_weight, settings, **options)

    def _task(self, data: Dataset) -> Task:
        checks.check_option("ties", self.ties, ("efron", "breslow"))
        record_offset(self, data)
        return Task(
            targets=[slice(None)],
            total_weight=arrays.sum_of_weights(data.totals),
            loss=CoxLoss(self.ties),
            default_intercept=np.zeros(1),
            **self._task_options(data, 1),
        )

    def _warn_of_idle_strata(self, table: NDArray[Any]) -> None:
        present = np.unique(table[:, STRATUM]) if self._strata else table[:0, EVENT]
        idle = np.setdiff1d(present, self._baseline["strata"]).astype(int).tolist()
        if idle and self._strata:
            labels = ", ".join(repr(self._strata[code]) for code in idle[:_QUOTED])
            warnings.warn(
                f"{len(idle):,} of the {len(present):,} strata had no event with weight: {labels}"
                f"{', ...' * (len(idle) > _QUOTED)}. Their rows say nothing of the coefficients, "
                "and their predicted survival is 1 at all times.",
                stacklevel=3,
            )

    def safe_step_size(self, *arguments: Any, **options: Any) -> NoReturn:
        """Raise TypeError: the partial likelihood is no sum over rows, so it has no such step."""
        raise TypeError(f"{type(self).__name__} has no step_size, since it draws no single rows.")

    @lazy_on_dask
    @with_shared_sections
    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Predict the linear risk, ``X @ coef_``. A higher risk means an earlier event.

        Parameters
        ----------
        {samples}

        Returns
        -------
        ndarray of shape (n_samples,)
            The logarithm of each row's hazard, relative to that of a row of zeros.
        """
        return self._linear_predictor(X, offset).ravel()

    @with_shared_sections
    def predict_survival_function(
        self,
        X: Any,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> NDArray[np.float64]:
        """Predict the probability of surviving past each of some times.

        It uses Breslow's baseline hazard, a step function that stays level after the last event.

        Parameters
        ----------
        X : {array-like, data frame, sparse matrix} of shape (n_samples, n_features)
            The samples.
        times : array-like of shape (n_times,)
            The times, in any order.
        strata : array-like of shape (n_samples,), default=None
            Each row's stratum, if the fit had strata.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            The probabilities.
        """
        check_is_fitted(self, "_baseline")
        risks = np.asarray(self.predict(X, **if_given(offset)), float)
        moments = arrays.check_offset(times, np.size(times), "times")
        if moments is None:
            raise ValueError("times must be one or more numbers. Got None.")
        codes = stratum_codes(self._strata, strata, len(risks))
        return survival(self._baseline, risks, codes, moments)

    @with_shared_sections
    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance index.

        Each event is paired with the rows of its stratum that are at risk then and outlast it. A
        row that is censored at that very time outlasts it.

        Parameters
        ----------
        {survival_arguments}

        Returns
        -------
        float
            The share of the pairs in which the event has the higher risk, with ties counting half.
            A pair's weight is the product of its rows'. 1 is perfect, and 0.5 is chance.
        """
        model = with_offset(self, None) if offset is None else self
        risks = np.asarray(model.predict(X, **if_given(offset)))
        table = read_survival(y, entry, strata).table
        arrays.check_length("y", table, len(risks))
        weights = arrays.check_sample_weight(
            1 if sample_weight is None else sample_weight, len(risks)
        )
        assert weights is not None
        arrays.sum_of_weights(weights)
        return concordance(table[weights > 0], risks[weights > 0], weights[weights > 0])

    def _dense_coef(self) -> NDArray[Any]:
        return super()._dense_coef().ravel()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
