"""One package per feature, with its state, commands and hints. Its widgets are in `widgets`."""
