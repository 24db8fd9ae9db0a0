"""The nodes of one estimator in an ONNX graph."""

from typing import Any

import numpy as np


def float_type(operator: Any) -> type:
    """The graph computes in float64 if any input is of that type."""
    from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType

    has_double = any(isinstance(X.type, DoubleTensorType) for X in operator.inputs)
    return DoubleTensorType if has_double else FloatTensorType


class Graph:
    def __init__(self, scope: Any, operator: Any, container: Any) -> None:
        from skl2onnx.common.data_types import guess_numpy_type

        self._scope, self._container, self.inputs = scope, container, operator.inputs
        self.dtype = np.dtype(guess_numpy_type(float_type(operator)()))

    def node(self, kind: str, *inputs: str, output: Any = None, **attributes: Any) -> str:
        name = output.full_name if output else self._scope.get_unique_variable_name(kind.lower())
        unique = self._scope.get_unique_operator_name(kind)
        self._container.add_node(kind, list(inputs), [name], name=unique, **attributes)
        return name

    def constant(self, values: Any) -> str:
        from onnx.helper import np_dtype_to_tensor_dtype

        values, name = np.asarray(values), self._scope.get_unique_variable_name("constant")
        kind = np_dtype_to_tensor_dtype(values.dtype)
        self._container.add_initializer(name, kind, list(values.shape), values.ravel().tolist())
        return name

    def floats(self, values: Any) -> str:
        return self.constant(np.asarray(values, self.dtype))

    def cast(self, values: str, dtype: Any = None) -> str:
        from onnx.helper import np_dtype_to_tensor_dtype

        to = np_dtype_to_tensor_dtype(self.dtype if dtype is None else np.dtype(dtype))
        return self.node("Cast", values, to=to)

    def take_columns(self, values: str, columns: Any) -> str:
        return self.node("Gather", values, self.constant(np.asarray(columns, np.int64)), axis=1)

    def look_up(self, values: str, kind: str, places: dict[Any, int], default: int) -> str:
        """``kind`` is "strings", "int64s" or "floats"."""
        table = {f"keys_{kind}": list(places), "values_int64s": list(places.values())}
        options = {"op_domain": "ai.onnx.ml", "op_version": 2, "default_int64": default}
        return self.node("LabelEncoder", values, **table, **options)
