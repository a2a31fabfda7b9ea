"""The run-length mask, with its outlines, overlaps, clean-up and matting."""
