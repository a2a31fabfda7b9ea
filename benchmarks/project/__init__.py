"""How commands scale with a project, and what they leave when they are killed."""
