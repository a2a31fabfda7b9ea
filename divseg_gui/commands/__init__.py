"""What the actions and the gestures do to the state. Nothing here is a widget."""
