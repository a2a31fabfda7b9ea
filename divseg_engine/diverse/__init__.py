"""The paper's method: energies, diversity measures, γ and the solvers. It knows no photos."""
