"""From a photo and strokes to an energy, and from its level map to proposals."""
