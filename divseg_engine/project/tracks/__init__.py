"""The state of a clip's tracks, and a person's edits of them. `jobs.tracking` makes drafts."""
