"""The run-length mask, with its outlines, clean-up and matting."""
