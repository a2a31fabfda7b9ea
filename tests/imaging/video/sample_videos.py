"""Small videos, encoded here."""

from fractions import Fraction

import av
import numpy as np
from PIL import Image

SHAPE = 48, 64
_BITS = 8


def numbered(number):
    """A picture that spells its number in stripes, which outlast any codec."""
    bits = np.array([number >> bit & 1 for bit in range(_BITS)]).repeat(SHAPE[1] // _BITS)
    picture = np.broadcast_to((40 + 170 * bits)[None, :, None], (*SHAPE, 3)).astype(np.uint8)
    picture[-12:] = np.random.default_rng(number).integers(0, 256, (12, SHAPE[1], 3))
    return picture


def number_in(pixels):
    stripes = pixels[8:24].reshape(16, _BITS, -1).mean(axis=(0, 2))
    return sum(int(level > 128) << bit for bit, level in enumerate(stripes))


def film(path, pictures=30, *, codec="libx264", times=None, setup=None, muxing=None, **options):
    """`pictures` are arrays, frames, or how many numbered ones. `times` are in milliseconds."""
    pictures = map(numbered, range(pictures)) if isinstance(pictures, int) else pictures
    unit = Fraction(1, 1000 if times else 25)
    with path.open("wb") as file, av.open(file, "w", options=muxing) as container:
        stream = container.add_stream(codec, rate=25, options={"g": "10", **options})
        encoder = stream.codec_context
        encoder.time_base, encoder.thread_count = unit, 1
        for number, picture in enumerate(pictures):
            is_array = isinstance(picture, np.ndarray)
            frame = av.VideoFrame.from_ndarray(picture) if is_array else picture
            if number == 0:
                encoder.width, encoder.height = frame.width, frame.height
                encoder.pix_fmt = "yuv420p" if is_array else frame.format.name
                if setup:
                    setup(stream)
            frame.pts, frame.time_base = times[number] if times else number, unit
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def sound(path, *, cover):
    with path.open("wb") as file, av.open(file, "w") as container:
        audio = container.add_stream("mp3", rate=44100)
        if cover:
            art = container.add_stream("png")
            encoder = art.codec_context
            encoder.height, encoder.width, encoder.pix_fmt = *SHAPE, "rgb24"
            art.disposition = av.stream.Disposition.attached_pic.value
            container.mux(art.encode(av.VideoFrame.from_ndarray(numbered(1))) + art.encode())
        frame = av.AudioFrame.from_ndarray(np.zeros((2, 11520), np.float32), "fltp", "stereo")
        frame.sample_rate = 44100
        container.mux(audio.encode(frame) + audio.encode())
    return path


def frames_in(folder):
    return sorted(path for path in folder.iterdir() if path.suffix in (".jpg", ".png"))


def numbers_in(folder):
    return [number_in(np.asarray(Image.open(path))) for path in frames_in(folder)]
