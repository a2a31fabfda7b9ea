"""Fitting the weights that score few-shot candidates. Run `python -m training.fewshot`."""
