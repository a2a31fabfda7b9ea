"""CVAT's XML files, which divseg only reads."""
