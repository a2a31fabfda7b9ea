"""The graph of DINOv2, and its features of the training photos. Nothing here is trained."""
