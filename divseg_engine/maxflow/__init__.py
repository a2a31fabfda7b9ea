"""Minimum cuts on integer capacities. This package knows nothing of diversity or photos."""
