"""Drawing on the open photo: tools, gestures, Accept, Undo and Redo."""
