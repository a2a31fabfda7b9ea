"""Our galleries beside Segment Anything 2.1 tiny and an earlier `deep`, on every set and prompt."""
