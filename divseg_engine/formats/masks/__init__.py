"""Interpreting the values of mask images, for the PNG and the Pascal VOC reader."""
