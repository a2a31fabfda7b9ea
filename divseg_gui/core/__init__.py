"""Workers, settings, actions and messages, which all other packages use. None is a widget."""
