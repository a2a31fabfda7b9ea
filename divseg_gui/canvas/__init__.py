"""The photo with its masks and strokes, and the gestures made on it."""
