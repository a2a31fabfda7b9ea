from fractions import Fraction

import av
import numpy as np
import pytest

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.video.video import Video
from tests.imaging.video.sample_videos import SHAPE, film

RED, GREEN, SKIN = (200, 40, 40), (40, 170, 60), (224, 172, 140)
# By code point: the weights of red and blue.
WEIGHTS = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}
# ITU-R BT.2087
TO_2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]])


def flat_frame(signal, matrix, *, full=False, bits=8, shape=SHAPE):
    """One colour, from R'G'B' in 0 to 1, by the standard's own formulas."""
    (red, green, blue), (kr, kb) = signal, WEIGHTS[matrix]
    luma = kr * red + (1 - kr - kb) * green + kb * blue
    chroma = np.array([(blue - luma) / (2 - 2 * kb), (red - luma) / (2 - 2 * kr)])
    levels = [255 * luma, *(128 + 255 * chroma)] if full else [16 + 219 * luma, *128 + 224 * chroma]
    frame = av.VideoFrame(*shape[::-1], "yuv420p" if bits == 8 else "yuv420p10le")
    kind = np.dtype(np.uint8 if bits == 8 else "<u2")
    for plane, level in zip(frame.planes, levels, strict=True):
        size = plane.buffer_size // kind.itemsize
        plane.update(np.full(size, round(level * 2 ** (bits - 8)), kind).tobytes())
    return frame


def shown(tmp_path, frame, **tags):
    def tag(stream):
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
            setattr(frame, name, value)

    pixels = Video.read(film(tmp_path / "a.mp4", [frame], setup=tag, qp="0")).pixels(0)
    return pixels[10, 10].astype(int)


@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("matrix", WEIGHTS)
def test_every_matrix_range_and_depth_gives_the_same_colour(tmp_path, matrix, full, bits):
    frame = flat_frame(np.array(GREEN) / 255, matrix, full=full, bits=bits)
    seen = shown(tmp_path, frame, colorspace=matrix, color_range=1 + full, color_primaries=1)
    assert abs(seen - GREEN).max() <= 2


@pytest.mark.parametrize(
    ("shape", "matrix"), [((480, 854), 6), ((854, 480), 6), ((720, 1280), 1), ((1280, 720), 1)]
)
def test_an_untagged_video_is_read_by_its_size(tmp_path, shape, matrix):
    seen = shown(tmp_path, flat_frame(np.array(RED) / 255, matrix, shape=shape))
    assert abs(seen - RED).max() <= 2


@pytest.mark.parametrize("colour", [RED, GREEN, SKIN])
@pytest.mark.parametrize("curve", ["pq", "hlg"])
def test_high_dynamic_range_is_neither_grey_nor_dark(tmp_path, curve, colour):
    nits = 203 * TO_2020 @ ((np.array(colour) / 255 + 0.055) / 1.055) ** 2.4
    if curve == "pq":
        power = (nits / 10_000) ** 0.1593017578125
        signal = ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375
    else:
        scene = nits / 1000 * (nits / 1000 @ (0.2627, 0.678, 0.0593)) ** (-0.2 / 1.2)
        upper = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
        signal = np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 16 if curve == "pq" else 18}
    seen = shown(tmp_path, flat_frame(signal, 9, bits=10), color_range=1, **tags)
    assert abs(seen - colour).max() <= 6


def test_colours_that_cannot_be_converted_are_the_videos_fault(tmp_path):
    with pytest.raises(InputError, match=r"a\.mp4: its colours .* matrix 11"):
        shown(tmp_path, flat_frame((0.5, 0.5, 0.5), 1), colorspace=11)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_every_display_matrix_comes_out_upright(tmp_path, turns, mirrored):
    stored = np.zeros((*SHAPE, 3), np.uint8)
    stored[:16, :24] = 255

    def turn(stream):
        stream.set_display_rotation(90 * turns, hflip=mirrored)

    pixels = Video.read(film(tmp_path / "a.mov", [stored] * 2, setup=turn)).pixels(1)
    expected = np.rot90(stored, turns)[:, :: -1 if mirrored else 1]
    assert np.array_equal(pixels > 128, expected > 128)


def test_pixels_are_made_square_before_the_turn(tmp_path):
    def stretch(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(3, 2)
        stream.set_display_rotation(90)

    assert Video.read(film(tmp_path / "a.mp4", 2, setup=stretch)).pixels(0).shape == (96, 48, 3)


def test_an_interlaced_frame_has_no_comb(tmp_path):
    woven = np.zeros((*SHAPE, 3), np.uint8)
    woven[0::2, 8:24] = woven[1::2, 40:56] = 255
    path = film(tmp_path / "a.mp4", [woven] * 3, flags="+ildct+ilme", qp="4")
    pixels = Video.read(path).pixels(1).astype(int)
    assert abs(np.diff(pixels, axis=0)).max() < 40 and pixels.max() > 200


def test_a_clip_that_changes_its_resolution_keeps_one_size(tmp_path):
    parts = [
        film(tmp_path / f"{n}.ts", [np.full((48 * n, 64 * n, 3), 99, np.uint8)] * 12).read_bytes()
        for n in (2, 1)
    ]
    (tmp_path / "call.ts").write_bytes(b"".join(parts))
    video = Video.read(tmp_path / "call.ts")
    assert video.pixels(0).shape == video.pixels(20).shape == (96, 128, 3)


def test_the_phone_clip_stands_upright(shared_data):
    height, width, _ = Video.read(shared_data / "video-files/iphone6s-rotated.mov").pixels(0).shape
    assert height > width
