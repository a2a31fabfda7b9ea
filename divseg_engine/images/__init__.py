"""Decoding photos and painted files; colour; pyramids and views."""
