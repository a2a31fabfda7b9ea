"""Segment Anything 2.1 tiny: the graphs that `training/sam` builds, run with Meta's weights."""
