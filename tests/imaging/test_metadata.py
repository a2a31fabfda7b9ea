import zlib

import cv2
import numpy as np
import pytest
from PIL import Image

from divseg_engine import InputError, load_image
from tests.imaging.test_photos import cornered, distance, encoded, png_chunk

_HEADER_END, _TRAILER = 33, -12
XMP = b'<x tiff:Orientation="3">' + b" " * 3_000_000 + b"</x>"


def with_bad_checksum(chunk):
    return chunk[:-1] + bytes([chunk[-1] ^ 1])


def with_chunk(data, chunk, place=_HEADER_END):
    return data[:place] + chunk + data[place:]


CHUNKS = {
    "text with a bad checksum": with_bad_checksum(png_chunk(b"tEXt", b"Comment\0hello")),
    "time with a bad checksum": with_bad_checksum(png_chunk(b"tIME", bytes(7))),
    "huge text": png_chunk(b"zTXt", b"Comment\0\0" + zlib.compress(b"a" * 70_000_000)),
    "much text": png_chunk(b"zTXt", b"Comment\0\0" + zlib.compress(b"a" * 900_000)) * 80,
    "text that does not inflate": png_chunk(b"zTXt", b"Comment\0\7junk"),
}


@pytest.mark.parametrize("place", [_HEADER_END, _TRAILER])
@pytest.mark.parametrize("kind", CHUNKS)
def test_an_optional_chunk_does_not_stop_a_png(tmp_path, kind, place):
    (tmp_path / "a.png").write_bytes(with_chunk(encoded(cornered(), "PNG"), CHUNKS[kind], place))
    assert distance(load_image(tmp_path / "a.png"), cornered()) == 0


def test_huge_xmp_is_read_for_the_orientation(tmp_path):
    chunk = png_chunk(b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(XMP))
    (tmp_path / "a.png").write_bytes(with_chunk(encoded(cornered(), "PNG"), chunk))
    assert distance(load_image(tmp_path / "a.png"), cornered().rotate(180)) == 0


def test_a_deep_png_opens_despite_a_bad_chunk(tmp_path):
    data = cv2.imencode(".png", np.asarray(cornered())[..., ::-1].astype(np.uint16) * 16)[1]
    (tmp_path / "a.png").write_bytes(with_chunk(data.tobytes(), CHUNKS["text with a bad checksum"]))
    assert load_image(tmp_path / "a.png")[0, 0].tolist() == [255, 0, 0]


def test_damaged_pixels_are_still_refused(tmp_path):
    data = with_chunk(encoded(cornered(), "PNG"), CHUNKS["text with a bad checksum"])
    (tmp_path / "a.png").write_bytes(data[:-70])
    with pytest.raises(InputError, match="cut off"):
        load_image(tmp_path / "a.png")


def coded(kind, colour, primaries, transfer):
    image = Image.new("RGB", (64, 64), colour)
    if kind == "HEIF":
        codes = {"color_primaries": primaries, "transfer_characteristics": transfer}
        return encoded(image, kind, quality=100, matrix_coefficients=6, **codes)
    if kind == "PNG":
        return with_chunk(
            encoded(image, kind), png_chunk(b"cICP", bytes([primaries, transfer, 0, 1]))
        )
    before, box, after = encoded(image, kind, quality=100).partition(b"colrnclx")
    return before + box + primaries.to_bytes(2) + transfer.to_bytes(2) + after[4:]


@pytest.mark.parametrize("kind", ["HEIF", "AVIF", "PNG"])
@pytest.mark.parametrize(
    ("primaries", "transfer", "stored", "srgb"),
    [
        (1, 13, (200, 60, 90), (200, 60, 90)),
        (2, 2, (200, 60, 90), (200, 60, 90)),
        # From the matrices of CSS Color 4.
        (12, 13, (200, 100, 50), (215, 93, 31)),
        (9, 13, (160, 120, 90), (182, 114, 83)),
        (1, 8, (55, 55, 55), (128, 128, 128)),
        # The 18% grey card of ITU-R BT.2408, at 26 cd/m².
        (9, 16, (97, 97, 97), (100, 100, 100)),
        (9, 18, (97, 97, 97), (100, 100, 100)),
    ],
)
def test_a_coded_colour_space_is_converted(tmp_path, kind, primaries, transfer, stored, srgb):
    (tmp_path / "a").write_bytes(coded(kind, stored, primaries, transfer))
    assert np.allclose(load_image(tmp_path / "a")[32, 32], srgb, atol=3)
