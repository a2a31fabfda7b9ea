"""Builds the graph of DETR, which holds no weights."""
