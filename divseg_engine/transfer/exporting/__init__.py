"""The steps that all exports share: `plan.py` plans one, and `write.py` writes it."""
