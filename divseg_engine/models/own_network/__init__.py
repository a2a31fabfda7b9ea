"""Detectors that a person has trained, and exported as ONNX from Ultralytics or RF-DETR.

Such a file is not trusted. Its metadata is parsed as data, and its outputs are checked on each run.
"""
