"""Writes the graphs of SAM 2.1 tiny. Nothing is trained: they read the maker's weights."""
