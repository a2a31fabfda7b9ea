"""What a window knows: its photo, proposals, settings and workers. Nothing here is a widget."""
