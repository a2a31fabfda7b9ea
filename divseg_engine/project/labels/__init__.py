"""One photo's labels and a project's classes as immutable values, with their edits and undo."""
