"""The kinds of file for which the desktop offers divseg under "Open with"."""

from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.imaging.clips import VIDEO_SUFFIXES

# Far more often a program's source or a translation than a video.
_AMBIGUOUS = {".ts"}
# The names in freedesktop.org's shared-mime-info. Newer releases have renamed a few.
_IMAGES = """
    avif bmp gif heif jp2 jpeg png tiff webp x-jp2-codestream x-portable-anymap x-portable-bitmap
    x-portable-graymap x-portable-pixmap
"""
_VIDEOS = """
    3gpp 3gpp2 dv matroska mp2t mp4 mpeg ogg quicktime vnd.avi webm x-flv x-matroska x-mjpeg
    x-ms-wmv x-msvideo x-theora+ogg
"""


def suffixes() -> list[str]:
    return sorted((PHOTO_SUFFIXES | VIDEO_SUFFIXES) - _AMBIGUOUS)


def media_types() -> list[str]:
    """No folders: on some desktops, divseg would take the file manager's place."""
    images = [f"image/{name}" for name in _IMAGES.split()]
    videos = [f"video/{name}" for name in _VIDEOS.split()]
    return [*images, *videos, "application/mxf", "application/vnd.ms-asf"]
