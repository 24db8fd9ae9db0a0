"""The regression losses by name. Validation, prediction, scores and docstrings all read this."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from .._input import parameters as checks
from .._problem.losses.base import Loss
from .._problem.losses.binomial import BinomialLoss
from .._problem.losses.gamma import GammaLoss
from .._problem.losses.huber import HuberLoss
from .._problem.losses.negative_binomial import NegativeBinomialLoss
from .._problem.losses.pinball import PinballLoss
from .._problem.losses.poisson import PoissonLoss
from .._problem.losses.squared import SquaredLoss
from .._problem.losses.tweedie import TweedieLoss


class LossParameter(NamedTuple):
    check: Callable[[str, Any], float]
    default: float
    description: str


class NamedLoss(NamedTuple):
    build: Callable[..., Loss]
    parameters: tuple[str, ...]  # of the estimator, which ``build`` takes by the same names
    description: str


def _tweedie(power: float) -> Loss:
    if power in (1, 2):
        return PoissonLoss() if power == 1 else GammaLoss()
    return TweedieLoss(power)


LOSS_PARAMETERS = {
    "epsilon": LossParameter(
        checks.check_positive, 1.35, "The threshold of the Huber loss, in the units of y."
    ),
    "power": LossParameter(
        partial(checks.check_between, low=1, high=2),
        1.5,
        "The power of the Tweedie loss, from 1 (Poisson) to 2 (gamma).",
    ),
    "dispersion": LossParameter(
        checks.check_positive,
        1.0,
        "Of the negative binomial loss, under which a count of mean ``mu`` has the variance "
        "``mu + dispersion * mu^2``. It is statsmodels' ``alpha``, and the inverse of R's "
        "``theta``. The fit does not estimate it.",
    ),
    "quantile": LossParameter(
        checks.check_open_fraction, 0.5, "The level of the quantile loss; 0.5 is the median."
    ),
}

REGRESSION_LOSSES = {
    "squared_error": NamedLoss(SquaredLoss, (), "``(y - z)^2 / 2``."),
    "huber": NamedLoss(
        HuberLoss, ("epsilon",), "the same up to ``|y - z| = epsilon``, and linear beyond."
    ),
    "poisson": NamedLoss(PoissonLoss, (), "half the deviance of ``exp(z)``, for ``y >= 0``."),
    "gamma": NamedLoss(GammaLoss, (), "half the deviance of ``exp(z)``, for ``y > 0``."),
    "tweedie": NamedLoss(_tweedie, ("power",), "half the deviance of ``exp(z)``, for ``y >= 0``."),
    "negative_binomial": NamedLoss(
        NegativeBinomialLoss,
        ("dispersion",),
        "half the deviance of ``exp(z)``, for counts ``y >= 0`` that vary more than Poisson's.",
    ),
    "binomial": NamedLoss(
        BinomialLoss,
        (),
        "half the deviance of ``1 / (1 + exp(-z))``, for a share of successes ``0 <= y <= 1`` "
        "whose number of trials is the row's ``sample_weight``.",
    ),
    "quantile": NamedLoss(
        PinballLoss,
        ("quantile",),
        "the pinball loss, ``quantile * (y - z)`` for a y above z and ``(1 - quantile) * (z - y)`` "
        "for one below, so that z estimates that quantile of y.",
    ),
}


def build_loss(choice: Mapping[str, Any]) -> Loss:
    """From a name under ``"loss"``, beside the checked values of its parameters."""
    entry = REGRESSION_LOSSES[choice["loss"]]
    return entry.build(**{name: choice[name] for name in entry.parameters})
