"""The open folder, the open photo and the selection, which all features share."""
