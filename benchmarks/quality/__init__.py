"""The quality and the time of proposals, drafts and tracks."""
