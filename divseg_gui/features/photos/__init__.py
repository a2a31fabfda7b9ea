"""Opening photos, moving between them, and adjusting their contrast."""
