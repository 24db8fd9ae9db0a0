"""The linear predictor in ONNX, from a matrix or from one input for each column of a frame."""

import math
from typing import Any

import numpy as np

from .._input.frames.encoding import Encoding
from .._input.frames.levels import as_number
from ._graph import Graph

# ONNX has no missing text. These are what onnxruntime makes of Python's missing values.
_MISSING_AS_TEXT = "nan", "None", "<NA>"


def linear_predictor(
    graph: Graph, encoding: Encoding, coef: np.ndarray, intercept: np.ndarray, of_offset: np.ndarray
) -> str:
    """``of_offset`` is the offset's multiplier in each output."""
    terms, effects = [graph.floats(intercept)], coef.T
    others = [column for column in range(encoding.n_features) if column not in encoding.levels]
    if others:
        numbers, is_feature = _numbers(graph, others), np.array(others) != encoding.offset
        slopes = np.tile(of_offset, (len(others), 1))
        slopes[is_feature] = effects[encoding.starts[others][is_feature]]
        if encoding.fills is not None:
            gaps = graph.node("IsNaN", graph.cast(numbers, np.float32))
            fills = np.where(is_feature, encoding.fills[others], np.nan)
            numbers = graph.node("Where", gaps, graph.floats(fills), numbers)
            of_gaps = np.zeros(slopes.shape)
            of_gaps[np.isin(others, encoding.indicated)] = effects[encoding.indicators]
            terms.append(graph.node("MatMul", graph.cast(gaps), graph.floats(of_gaps)))
        terms.append(graph.node("MatMul", numbers, graph.floats(slopes)))
    for column, levels in encoding.levels.items():
        table = np.vstack([effects[encoding.run_of(column)], np.zeros(len(coef))])
        places = _places(graph, column, levels.tolist(), encoding.layout.labels[column])
        terms.append(graph.node("Gather", graph.floats(table), places))
    total = terms.pop()
    for term in terms:
        total = graph.node("Add", total, term)
    return total


def _numbers(graph: Graph, columns: list[int]) -> str:
    if len(graph.inputs) > 1:
        each = [graph.cast(graph.inputs[column].full_name) for column in columns]
        return graph.node("Concat", *each, axis=1)
    (X,) = graph.inputs
    is_whole = columns == list(range(X.type.shape[1] or 0))
    return graph.cast(X.full_name if is_whole else graph.take_columns(X.full_name, columns))


def _places(graph: Graph, column: int, levels: list[Any], label: Any) -> str:
    """Each row's place among the levels, or their number if it has none of them."""
    from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType, StringTensorType

    X, at = (graph.inputs[column], 0) if len(graph.inputs) > 1 else (graph.inputs[0], column)
    cells, unseen = graph.take_columns(X.full_name, at), len(levels)
    missing = unseen - (levels[-1] is None)
    known = dict(enumerate(levels[:missing]))
    if isinstance(X.type, StringTensorType):
        by_text = dict.fromkeys(_MISSING_AS_TEXT, missing)
        by_text |= {str(level): place for place, level in known.items()}
        return graph.look_up(cells, "strings", by_text, unseen)
    numbers = {level if type(level) is int else as_number(level): at for at, level in known.items()}
    by_number = {key: at for key, at in numbers.items() if key is not None and not math.isnan(key)}
    if known and not by_number:
        raise ValueError(f"The levels of column {label!r} are text, but its ONNX input is not.")
    whole = {int(key): at for key, at in by_number.items() if abs(key) < 2**63 and key == int(key)}
    places = graph.look_up(graph.cast(cells, np.int64), "int64s", whole or {0: unseen}, unseen)
    if not isinstance(X.type, FloatTensorType | DoubleTensorType):
        return places
    fractions = {float(np.float32(key)): at for key, at in by_number.items() if key not in whole}
    if len(whole) + len(fractions) < len(by_number):
        raise ValueError(
            f"ONNX looks up fractions as float32, in which some levels of column {label!r} are "
            "equal. Give that column as text."
        )
    singles = graph.cast(cells, np.float32)
    others = graph.look_up(singles, "floats", fractions or {0.5: unseen}, unseen)
    others = graph.node("Where", graph.node("IsNaN", singles), graph.constant(missing), others)
    is_whole = graph.node("Equal", cells, graph.node("Round", cells))
    return graph.node("Where", is_whole, places, others)
