"""Segment Anything 2.1 tiny, run from its maker's file by the graphs of `training/sam`."""
