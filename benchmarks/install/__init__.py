"""What the dependencies weigh, and whether another one could do their work."""
