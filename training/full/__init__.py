"""Training of the full model's two networks, which rank and fuse the mask candidates."""
