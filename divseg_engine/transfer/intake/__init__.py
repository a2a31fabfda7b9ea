"""The steps of an import: unpack, tell the format, find the photos, plan, doubt, take back."""
