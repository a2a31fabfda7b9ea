"""The theme, the icons, and the widgets that all parts share."""
