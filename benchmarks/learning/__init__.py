"""How much divseg learns from examples: `python -m benchmarks.learning`."""
