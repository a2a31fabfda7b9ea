"""The tracker that needs no download: template matching, optical flow and the basic networks."""
