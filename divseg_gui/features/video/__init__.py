"""Opening and playing a video, and tracking objects through its frames."""
