"""From the strokes to the proposals, in the background."""
