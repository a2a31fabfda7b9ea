"""The public datasets and the simulated user, which training and the benchmarks share."""
