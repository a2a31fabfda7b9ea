"""Making drafts: Suggest for the folder, and Find more for the open photo."""
