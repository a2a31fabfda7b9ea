"""The model that ships: colour, distances and strokes, read by two small networks."""
