"""Making drafts in the background, and reviewing them."""
