"""Training of the full model: which hypothesis comes first, and how they are fused."""
