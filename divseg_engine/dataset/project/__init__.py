"""A folder of photos: its survey, its index, and the photo that is open."""
