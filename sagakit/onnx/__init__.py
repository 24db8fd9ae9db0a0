"""Export to ONNX. It needs skl2onnx: ``pip install "sagakit[onnx]"``."""

from ._converters import register

__all__ = ["register"]
