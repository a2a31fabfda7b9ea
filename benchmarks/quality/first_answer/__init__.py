"""The time to a first answer and to a correction, and the peak memory."""
