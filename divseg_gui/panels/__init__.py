"""The lists of photos, classes and objects, and the signs of whether they are saved."""
