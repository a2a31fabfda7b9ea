"""The window around the canvas: its bars, screens and dialogs."""
