"""The graphs of the estimators' predictions, for skl2onnx."""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, is_regressor

from .. import _estimators
from .._input.frames.fitted import encoding_of
from ._graph import Graph, float_type
from ._predictor import linear_predictor

_CLASSIFIER_OPTIONS = {
    "zipmap": [True, False, "columns"],
    "nocl": [True, False],
    "output_class_labels": [False, True],
    "raw_scores": [True, False],
}


def register() -> None:
    """Let ``skl2onnx.to_onnx`` convert every estimator, alone or in a pipeline.

    The graph takes a matrix, or one input for each column of a data frame, with factors as their
    levels. It computes in float64 if any input has that type, and otherwise in float32. It reads
    ``offset_column``, and takes any other offset as zero. ONNX has no missing text, so "nan",
    "None" and "<NA>" stand for it unless they are levels. A classifier has the options of
    scikit-learn's, such as ``zipmap``, ``nocl`` and ``raw_scores``. A support vector classifier
    gives its scores in place of probabilities, and a Cox model its linear risk.
    """
    try:
        from skl2onnx import update_registered_converter
    except ImportError as error:
        raise ImportError(
            f"Export to ONNX needs skl2onnx, which does not import: {error}. Install it with pip "
            'install "sagakit[onnx]", beside a scikit-learn that it supports.'
        ) from error
    for cls in (getattr(_estimators, name) for name in _estimators.__all__ if name[:4] == "SAGA"):
        if issubclass(cls, ClassifierMixin):
            parts = _classifier_shape, _convert_classifier
            update_registered_converter(cls, cls.__name__, *parts, options=_CLASSIFIER_OPTIONS)
        else:
            update_registered_converter(cls, cls.__name__, _regressor_shape, _convert_regressor)


def _parameters(model: Any) -> tuple[np.ndarray, np.ndarray]:
    parameters = model._parameters()
    return parameters[:-1].T, parameters[-1]


def _number_of_rows(operator: Any) -> int | None:
    """It also checks that the inputs are the model's columns."""
    inputs, encoding = operator.inputs, encoding_of(operator.raw_operator)
    widths, count = [X.type.shape[-1] for X in inputs], encoding.n_features
    if widths not in ([None], [count], [1] * count):
        raise ValueError(
            f"The model has {count} column(s). Give ONNX a matrix of them, or one input for each. "
            f"The inputs have the widths {widths}."
        )
    names, labels = [X.raw_name for X in inputs], list(map(str, encoding.labels or ()))
    if names != labels and sorted(names) == sorted(labels):
        raise ValueError(f"The ONNX inputs must be in the order of the model's columns, {labels}.")
    return inputs[0].get_first_dimension()


def _regressor_shape(operator: Any) -> None:
    shape = [_number_of_rows(operator), len(_parameters(operator.raw_operator)[0])]
    operator.outputs[0].type = float_type(operator)(shape)


def _classifier_shape(operator: Any) -> None:
    from skl2onnx.common.data_types import Int64TensorType, StringTensorType

    n_rows, labels = _number_of_rows(operator), _labels(operator.scope_inst, operator.raw_operator)
    kind = StringTensorType if labels.dtype == object else Int64TensorType
    has_labels = operator.raw_operator._has_several_labels
    operator.outputs[0].type = kind([n_rows, len(labels)] if has_labels else [n_rows])
    operator.outputs[1].type = float_type(operator)([n_rows, len(labels)])


def _labels(scope: Any, model: Any) -> np.ndarray:
    classes = np.asarray(model.classes_)
    if scope.get_options(model, {"nocl": False})["nocl"]:
        return np.arange(len(classes), dtype=np.int64)
    is_text = classes.dtype.kind in "OSU" and not isinstance(classes.tolist()[0], int | float)
    return classes.astype(str).astype(object) if is_text else classes.astype(np.int64)


def _convert_regressor(scope: Any, operator: Any, container: Any) -> None:
    graph, model = Graph(scope, operator, container), operator.raw_operator
    coef, intercept = _parameters(model)
    scores = linear_predictor(graph, encoding_of(model), coef, intercept, np.ones(len(coef)))
    inverse = model._loss_as_fitted().link.onnx_inverse if is_regressor(model) else "Identity"
    graph.node(inverse, scores, output=operator.outputs[0])


def _convert_classifier(scope: Any, operator: Any, container: Any) -> None:
    graph, model = Graph(scope, operator, container), operator.raw_operator
    is_raw = container.get_options(model, {"raw_scores": False})["raw_scores"]
    is_raw = is_raw or not hasattr(model, "predict_proba")
    coef, intercept = _parameters(model)
    signs = np.ones(len(coef))
    if len(coef) == 1:  # a softmax of minus and plus half the log-odds is the logistic function
        signs = np.array([-1.0, 1.0]) / (1 if is_raw else 2)
        coef, intercept = signs[:, None] * coef, signs * intercept
    scores = linear_predictor(graph, encoding_of(model), coef, intercept, signs)
    link, attributes = "Softmax", {"axis": 1}
    if model._has_several_labels:
        winners = graph.cast(graph.node("Greater", scores, graph.floats(0)), np.int64)
        graph.node("Identity", winners, output=operator.outputs[0])
        link, attributes = "Sigmoid", {}
    else:
        winners = graph.node("ArgMax", scores, axis=1, keepdims=0)
        labels = graph.constant(_labels(scope, model))
        graph.node("Gather", labels, winners, output=operator.outputs[0])
    link, attributes = ("Identity", {}) if is_raw else (link, attributes)
    graph.node(link, scores, output=operator.outputs[1], **attributes)
