"""The open clip: its tracks, their tracking and edits, and its playing."""
