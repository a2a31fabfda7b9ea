"""The deep model."""
