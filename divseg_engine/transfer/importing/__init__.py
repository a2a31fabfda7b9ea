"""The steps that all imports share. Start at `steps.py`."""
