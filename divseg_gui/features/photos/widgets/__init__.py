"""The start screen, the list of photos and the contrast controls."""
