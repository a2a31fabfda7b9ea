"""Benchmarks of `divseg check` and `divseg refine`."""
