"""The full model, which ranks the mask candidates of SAM 2.1 and the deep model."""
