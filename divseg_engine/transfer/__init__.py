"""What all imports and exports share: matching, planning, splitting and committing."""
