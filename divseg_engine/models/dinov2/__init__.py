"""The DINOv2 backbone, and the deep model, whose shape network also reads DINOv2's features."""
