"""The dialogs that export a dataset and import labels."""
