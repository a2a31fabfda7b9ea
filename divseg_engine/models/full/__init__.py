"""The full model, which ranks and fuses the mask candidates of SAM 2.1 and the deep model."""
