"""The links between the canvas and the window's state, in both directions."""
