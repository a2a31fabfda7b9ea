"""A folder of photos with its labels. Imports go exchange, project, storage, labels."""
