"""Long work on a whole folder: drafting and tracking."""
