"""The built-in model: two small U-Nets that read colour, distances and the prompt."""
