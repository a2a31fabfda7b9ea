"""The sheets of findings and of redrawn outlines."""
