"""Reading photos; the project, its edits and its storage; dataset formats."""
