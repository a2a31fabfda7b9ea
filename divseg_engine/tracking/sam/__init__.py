"""The tracker of the full model, built on the video memory of SAM 2.1."""
