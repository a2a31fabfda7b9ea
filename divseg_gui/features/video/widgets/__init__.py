"""The timeline, the playback view and the dialogs that open a video."""
