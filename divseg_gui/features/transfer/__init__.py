"""Importing labels, exporting a dataset, and saving or copying one mask."""
