"""The lists of classes and objects, and the commands on selected objects."""
