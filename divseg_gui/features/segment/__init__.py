"""Solving for the proposals of the unfinished object, and picking one of them."""
