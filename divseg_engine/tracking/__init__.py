"""Trackers, which get from the masks of one frame to predictions for the next.

They know nothing of projects. `selection` chooses the tracker for a model.
"""
