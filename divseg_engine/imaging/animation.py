"""Decoding the frames of an animated GIF, PNG, WebP or AVIF in any order."""

import threading

from PIL import Image

# A step backwards within this many recently decoded pixels does not start again at the first frame.
_KEPT_PIXELS = 24_000_000


class Animation:
    """Keeps a decoder open, because each frame builds on the one before. Safe on any thread."""

    def __init__(self, image: Image.Image) -> None:
        self._image, self._lock = image, threading.Lock()
        self.length: int = getattr(image, "n_frames", 1)
        self._room = max(1, _KEPT_PIXELS // (image.width * image.height))
        self._frames: dict[int, Image.Image] = {}

    def frame(self, index: int) -> Image.Image:
        with self._lock:
            if index not in self._frames:
                here = self._image.tell()
                for number in range(max(index - self._room + 1, here * (here < index)), index + 1):
                    self._image.seek(number)
                    self._frames.pop(number, None)
                    self._frames[number] = self._image.copy()
                    if len(self._frames) > self._room:
                        del self._frames[next(iter(self._frames))]
            return self._frames[index]
