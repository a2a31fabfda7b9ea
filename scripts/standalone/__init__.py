"""Builds divseg for people who have no Python: `python3 scripts/build_standalone.py`."""
