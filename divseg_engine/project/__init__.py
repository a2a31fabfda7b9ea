"""A folder of photos with its labels: the values, their storage, and edits of them."""
