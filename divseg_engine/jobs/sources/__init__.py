"""Draft sources. Each turns a photo into scored masks, and stores nothing.

To add one, write a module with a subclass of `drafting.DraftSource`, and give it to `DraftingJob`.
"""
