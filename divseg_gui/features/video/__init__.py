"""Videos and clips: extracting frames, playback, tracking, track edits and the timeline."""
