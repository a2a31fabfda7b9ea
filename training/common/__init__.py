"""Layers, losses, the optimiser and the ONNX export, which several networks share."""
