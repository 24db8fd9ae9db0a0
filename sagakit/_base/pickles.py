"""The state of estimators pickled by earlier releases, brought up to date."""

import inspect
from typing import Any

from .drop_in import inverse

# Raise this when the pickled state changes, and convert in ``upgraded``.
PICKLE_FORMAT = 5


def upgraded(cls: type, state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    written = state.pop("_pickle_format", 1)
    if written > PICKLE_FORMAT:
        raise ValueError(
            f"This {cls.__name__} was pickled by a later sagakit (format {written}; "
            f"this release reads up to {PICKLE_FORMAT}). Upgrade sagakit to load it."
        )
    if written < PICKLE_FORMAT:  # a new parameter's default is what earlier releases did
        state = _defaults(cls) | state
    if written < 2 and "Cs_" in state:
        state |= {"alphas_": inverse(state["Cs_"]), "alpha_": float(inverse(state["C_"]))}
    if "_has_log_link" in state:
        state["_fitted_power"] = float(state.pop("_has_log_link"))
    if "_fitted_power" in state:
        power = state.pop("_fitted_power")  # of a Tweedie deviance, or 0 for the identity link
        state["_fitted_loss"] = (
            {"loss": "tweedie", "power": power} if power else {"loss": "squared_error"}
        )
    return state


def _defaults(cls: type) -> dict[str, Any]:
    """Of the public estimator, from which a user's class may derive."""
    public = next(base for base in cls.__mro__ if base.__module__ == "sagakit")
    return {name: p.default for name, p in inspect.signature(public).parameters.items()}
