"""What the commands and the gestures do."""
