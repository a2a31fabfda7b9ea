"""Labelling every pixel: quality from strokes and from finished scenes, gestures, and time."""
