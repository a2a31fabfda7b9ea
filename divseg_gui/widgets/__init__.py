"""The theme, and the widgets and dialogs that several features use. None knows a feature."""
