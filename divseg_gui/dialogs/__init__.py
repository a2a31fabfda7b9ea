"""All that asks the user something in a window of its own."""
