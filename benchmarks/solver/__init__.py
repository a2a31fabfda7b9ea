"""The speed of the solvers, and the experiments of the paper."""
