"""The full model: the hypotheses of SAM 2.1 and of the deep model, ranked and fused."""
