"""How offsets reach a prediction or a score, and the warning when they are missing."""

import copy
import sys
import warnings
from collections.abc import Sized
from types import FrameType
from typing import Any

from .._input.dataset import Dataset

_MISSING_OFFSET = (
    "{name} was fitted with an offset but is scored without one, which counts as zero and can "
    "mislead a search. Pass offset= to score, or offset=0 if that is meant. In a pipeline or a "
    "search, make the offset a column of X and name it in offset_column; or keep the default "
    "scoring, enable metadata routing and call "
    "set_fit_request(offset=True).set_score_request(offset=True)."
)


def refuse_softmax_offset(classes: Sized) -> None:
    if len(classes) > 2:
        raise ValueError(
            f"offset needs two classes, but there are {len(classes)}: a term added to the scores "
            "of all classes changes nothing."
        )


def with_offset(model: Any, offset: Any) -> Any:
    """A copy that predicts with these offsets, for a scorer, which cannot pass them on."""
    if offset is None and lacks_offset(model):
        warnings.warn(_MISSING_OFFSET.format(name=type(model).__name__), stacklevel=3)
        offset = 0.0  # so that the calls within do not warn again
    if offset is not None:
        model = copy.copy(model)
        model._offset = offset
    return model


def record_offset(model: Any, data: Dataset) -> None:
    """Note that a fit has offsets. A model without the note, as in an old pickle, had none."""
    vars(model).pop("_had_offset", None)
    encoding = data.header.encoding
    if data.surveys[0].has_offsets and (encoding is None or encoding.offset is None):
        model._had_offset = True


def lacks_offset(model: Any) -> bool:
    return "_had_offset" in vars(model) and "_offset" not in vars(model)


def is_called_by_a_scorer() -> bool:
    """A named scorer only calls ``predict``, where a missing offset is otherwise no mistake."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__") != "sklearn.metrics._scorer":
        frame = frame.f_back
    return frame is not None


def if_given(offset: Any) -> dict[str, Any]:
    """The keyword, only if it is needed: a subclass may override a method without it."""
    return {} if offset is None else {"offset": offset}
