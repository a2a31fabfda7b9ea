"""The sheet: many drafts of a class at once."""
