"""Photos, video and views of them; masks and their outlines."""
