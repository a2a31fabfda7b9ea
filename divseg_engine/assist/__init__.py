"""What makes drafts: examples, finding objects, boxes and tracking."""
