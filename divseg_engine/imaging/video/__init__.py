"""Reading video files, and writing their frames as photos. Only this package loads PyAV."""
