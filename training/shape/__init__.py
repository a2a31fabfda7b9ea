"""The shape network, from which `basic.onnx` and `deep.onnx` are exported."""
