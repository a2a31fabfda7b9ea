"""Working through a folder: its photos, classes and objects, and saving them."""
