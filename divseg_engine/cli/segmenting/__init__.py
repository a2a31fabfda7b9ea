"""The parts of `divseg segment`."""
