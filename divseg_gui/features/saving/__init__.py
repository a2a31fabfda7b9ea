"""Showing whether the labels are saved, and recovering when they cannot be."""
