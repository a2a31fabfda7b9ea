"""Training of the networks that rank the full model's candidates and that read corrections."""
