"""The tracker that needs no download: templates, optical flow, colours, and the basic networks."""
