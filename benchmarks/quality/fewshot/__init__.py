"""How much divseg gains from examples. Run `python -m benchmarks.quality.fewshot`."""
