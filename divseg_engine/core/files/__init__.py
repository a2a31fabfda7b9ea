"""Handling any file: atomic writes, locks, text, listing, names and fingerprints."""
