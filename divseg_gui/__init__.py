"""The divseg window. Importing this package alone loads no Qt."""
