"""The main window and its start-up. Only this package puts the features together."""
