"""Export to ONNX: the graph, its check against torch, and its smaller forms."""

from ppgtorch.onnx.request import export

__all__ = ["export"]
