"""Labelling every pixel: the Regions tool, and the gaps of a scene."""
