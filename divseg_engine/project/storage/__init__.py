"""Labels and classes on disk."""
