"""The gallery of proposals, and its parameters."""
