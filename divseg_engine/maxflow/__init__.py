"""Minimum cuts on integer capacities. Knows nothing of diversity or photos."""
