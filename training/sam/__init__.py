"""Writes the ONNX graphs of SAM 2.1 tiny. Nothing is trained: they read the pretrained weights."""
