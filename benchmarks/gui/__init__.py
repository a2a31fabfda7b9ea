"""The speed of the real window, and what it keeps when it is killed."""
