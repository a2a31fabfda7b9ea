"""Accepting and rejecting drafts, one by one or on a contact sheet."""
