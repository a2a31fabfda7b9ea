"""Fits the weights by which candidates are judged: `python -m training.learning`."""
