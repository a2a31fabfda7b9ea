"""The code that only the standalone build runs: its start, and its installer."""
