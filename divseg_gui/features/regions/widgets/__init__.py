"""What the canvas shows of regions and gaps, and the question about a scene that is done."""
