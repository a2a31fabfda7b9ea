"""Segment Anything 2.1 tiny: the graphs that `training/sam` writes, run with Meta's weights."""
