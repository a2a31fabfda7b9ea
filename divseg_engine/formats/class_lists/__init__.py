"""Reading lists of classes from text, CSV, JSON and YAML files."""
