"""The timeline under the canvas, and the screen on which a clip plays."""
