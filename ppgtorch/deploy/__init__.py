"""What the exports to ONNX and to C share: the step, its check against torch, and its costs."""
