"""The save indicator, its banner and the recovery dialogs."""
