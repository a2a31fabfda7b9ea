"""Energies, diversity measures and their solvers. Knows nothing of photos."""
