"""The bar that offers a model's download."""
