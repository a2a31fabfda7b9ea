"""Finding likely mistakes in the labels, and redrawing rough outlines."""
