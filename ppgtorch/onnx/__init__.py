"""Export to ONNX: the graph, its check against torch, and its smaller forms."""
