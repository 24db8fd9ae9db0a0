"""What the regressors with a ``loss`` parameter share: the loss and its link."""

from dataclasses import replace
from typing import Any

from sklearn.utils import Tags, column_or_1d

from .._input import parameters as checks
from .._input.dataset import Dataset
from .._input.task import Task
from .loss_table import LOSS_PARAMETERS, REGRESSION_LOSSES, build_loss
from .regressor import LinearRegressor

_DEFAULTS = {name: parameter.default for name, parameter in LOSS_PARAMETERS.items()}
# Tags are read before the parameters are checked, and several times in a fit.
_AT_DEFAULTS = {name: build_loss({"loss": name, **_DEFAULTS}) for name in REGRESSION_LOSSES}
_OF_NON_NEGATIVE_TARGETS = {name for name, loss in _AT_DEFAULTS.items() if 0 in loss.link.limits}


class AnyLossRegressor(LinearRegressor):
    loss: str

    def _loss_choice(self) -> dict[str, Any]:
        checks.check_option("loss", self.loss, REGRESSION_LOSSES)
        values = {name: p.check(name, getattr(self, name)) for name, p in LOSS_PARAMETERS.items()}
        used = REGRESSION_LOSSES[self.loss].parameters
        return {"loss": str(self.loss)} | {name: values[name] for name in used}

    def _has_corner(self) -> bool:
        loss = _AT_DEFAULTS.get(self.loss) if isinstance(self.loss, str) else None
        return loss is not None and loss.has_corner

    def _loss_parameters(self) -> dict[str, Any]:
        """As given, for another estimator."""
        return {name: getattr(self, name) for name in ("loss", *LOSS_PARAMETERS)}

    def _task(self, data: Dataset) -> Task:
        self._fitted_loss = self._loss_choice()  # the task takes its loss from here
        task = super()._task(data)
        if not task.loss.link.is_identity and data.target_shape == (1,):
            column_or_1d([[0]], warn=True)  # as PoissonRegressor does
            return replace(task, y_ndim=1)
        return task

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.loss, str) and self.loss in _OF_NON_NEGATIVE_TARGETS:
            tags.target_tags.positive_only = True
            # Several targets do work, but scikit-learn would test the claim on negative ones.
            tags.target_tags.multi_output = False
        return tags
