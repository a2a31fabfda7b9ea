"""The values in an array of scribbles or constraints, in which 0 is unmarked."""

OBJECT, BACKGROUND = 1, 2
