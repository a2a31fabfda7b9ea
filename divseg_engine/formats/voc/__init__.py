"""Pascal VOC's masks and boxes."""
