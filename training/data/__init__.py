"""Training photos, their augmentation, and simulated prompts."""
