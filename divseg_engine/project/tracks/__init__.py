"""Tracks as a person sees and edits them. `tracking` makes their drafts."""
