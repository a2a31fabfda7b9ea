import contextlib
import csv
import struct
import zlib
from io import BytesIO

import cv2
import numpy as np
import pillow_heif
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps

from divseg_engine import InputError, load_image
from divseg_engine.imaging.decoding import TRANSPARENCY_GREY
from divseg_engine.imaging.photo import Photo
from tests.project.malformed import damaged_bytes

pillow_heif.register_heif_opener()


def photo_size(path):
    return Photo(path).header()[:2]


def load_thumbnail(path, side):
    return Photo(path).thumbnail(side)


def cornered():
    pixels = np.full((40, 100, 3), 30, np.uint8)
    pixels[:16, :32] = (250, 20, 20)
    return Image.fromarray(pixels)


def exif(orientation):
    tags = Image.Exif()
    tags[0x0112] = orientation
    return tags


def encoded(image, kind, **options):
    buffer = BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def png_chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def distance(first, second):
    assert np.shape(first) == np.shape(second)
    return np.abs(np.asarray(first, int) - np.asarray(second, int)).mean()


def test_every_public_sample_opens_at_its_listed_size(shared_data):
    folder = shared_data / "image-files"
    for row in csv.DictReader((folder / "index.csv").read_text("utf-8").splitlines()):
        width, height = int(row["width"]), int(row["height"])
        photo = load_image(folder / row["file"])
        assert (photo.shape, photo.dtype) == ((height, width, 3), np.uint8), row["file"]
        assert photo_size(folder / row["file"]) == (width, height)


def test_public_samples_are_upright_and_in_srgb(shared_data):
    folder = shared_data / "image-files"
    first = load_thumbnail(folder / "Landscape_1.jpg", 90)
    for number in range(2, 9):
        assert distance(load_thumbnail(folder / f"Landscape_{number}.jpg", 90), first) < 3
    fax = [load_image(folder / f"g4_orientation_{number}.tif") for number in (1, 6)]
    assert distance(*fax) < 1
    red, green, blue = load_image(folder / "rgb-to-gbr-test.jpg")[20, 500]
    assert red > 200 > 60 > max(green, blue)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "HEIF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once(tmp_path, kind, orientation):
    path = tmp_path / "photo"
    path.write_bytes(encoded(cornered(), kind, exif=exif(orientation).tobytes()))
    reference = cornered()
    reference.info["exif"] = exif(orientation).tobytes()
    expected = ImageOps.exif_transpose(reference)
    assert distance(load_image(path), expected) < 4
    assert distance(load_thumbnail(path, 100), expected) < 4
    assert photo_size(path) == expected.size


def test_png_orientation_after_the_pixels_counts(tmp_path):
    data = encoded(cornered(), "PNG")
    late = png_chunk(b"eXIf", exif(6).tobytes()[6:])
    (tmp_path / "a.png").write_bytes(data[:-12] + late + data[-12:])
    assert photo_size(tmp_path / "a.png") == (40, 100)
    assert load_image(tmp_path / "a.png")[0, -1, 0] == 250


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("peak", [65535, 4095, 200])
def test_deep_data_is_stretched_and_saturated_pixels_stay_white(tmp_path, suffix, channels, peak):
    ramp = np.tile(np.linspace(0, peak, 64).astype(np.uint16), (8, 1))
    ramp[0, 0] = 65535
    cv2.imwrite(str(tmp_path / f"a{suffix}"), np.dstack([ramp] * channels))
    photo = load_image(tmp_path / f"a{suffix}")
    assert distance(photo[4, :, 1], np.linspace(0, 255, 64)) < 1.5
    assert (photo[0, 0] == 255).all()


@pytest.mark.parametrize("dtype", [np.uint16, np.float32, np.float64])
def test_deep_colour_keeps_its_hue(tmp_path, dtype):
    blue_first = np.asarray(cornered())[..., ::-1].astype(dtype) * 16
    cv2.imwrite(str(tmp_path / "a.tif"), blue_first, [cv2.IMWRITE_TIFF_COMPRESSION, 1])
    assert load_image(tmp_path / "a.tif")[0, 0].tolist() == [255, 0, 0]


def test_floats_that_are_not_finite_do_not_spoil_the_range(tmp_path):
    ramp = np.tile(np.linspace(-3, 7, 52, dtype=np.float32), (4, 1))
    ramp[0, 5:7] = np.nan, np.inf
    Image.fromarray(ramp).save(tmp_path / "a.tif")
    photo = load_image(tmp_path / "a.tif")[..., 0]
    assert photo[1].tolist() == list(range(0, 256, 5))
    assert photo[0, 5:7].tolist() == [0, 255]


@pytest.mark.parametrize(
    ("mode", "kind"), [("CMYK", "JPEG"), ("P", "GIF"), ("RGBA", "PNG"), ("RGB", "BMP")]
)
def test_content_decides_the_format_under_any_name(tmp_path, mode, kind):
    path = tmp_path / "药品" / "图 1.JPG"
    path.parent.mkdir()
    image = cornered().quantize() if mode == "P" else cornered().convert(mode)
    path.write_bytes(encoded(image, kind))
    assert distance(load_image(path), cornered()) < 3


def test_transparency_shows_grey_and_only_the_first_frame_is_read(tmp_path):
    first = Image.new("RGBA", (4, 4), (255, 0, 0, 0))
    first.save(tmp_path / "a.tif", save_all=True, append_images=[cornered()])
    assert distance(load_image(tmp_path / "a.tif"), np.full((4, 4, 3), TRANSPARENCY_GREY)) == 0


def test_damaged_metadata_does_not_stop_a_photo(tmp_path):
    cornered().save(tmp_path / "a.jpg", icc_profile=b"junk" * 40, exif=b"Exif\0\0MM\0*\0\0\0\x08\7")
    assert distance(load_image(tmp_path / "a.jpg"), cornered()) < 3


@pytest.mark.parametrize(("mode", "size"), [("RGBA", (9000, 9000)), ("RGB", (40000, 10))])
def test_photos_beyond_the_limits_of_qt_open(tmp_path, mode, size):
    Image.new(mode, size, "teal").save(tmp_path / "a.tif", compression="packbits")
    photo = load_image(tmp_path / "a.tif")
    assert photo.shape == (size[1], size[0], 3)
    assert photo[-1, -1].tolist() == [0, 128, 128]


def declaring(path, width, height):
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + png_chunk(b"IDAT", b""))
    return path


def test_the_limit_is_judged_from_the_header(tmp_path):
    assert photo_size(declaring(tmp_path / "a.png", 20000, 15000)) == (20000, 15000)
    with pytest.raises(InputError, match=r"b\.png: 90000x80000 .* limit is 300 megapixels"):
        load_image(declaring(tmp_path / "b.png", 90000, 80000))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (b"<html>not found</html>", "not an image"),
        (encoded(cornered(), "JPEG")[:-60], "cut off"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "bad.jpg").write_bytes(content)
    with pytest.raises(InputError, match=rf"bad\.jpg: .*{cause}"):
        load_image(tmp_path / "bad.jpg")


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "GIF", "BMP", "HEIF", "AVIF"])
def test_a_damaged_photo_opens_or_gives_our_error(tmp_path, kind, monkeypatch):
    monkeypatch.setattr("divseg_engine.imaging.image_file.MAX_PIXELS", 10**6)  # keeps this quick

    @given(damaged_bytes(encoded(cornered(), kind, exif=exif(6).tobytes())), st.booleans())
    def check(data, small):
        (tmp_path / "a").write_bytes(data)
        with contextlib.suppress(InputError):
            photo = load_thumbnail(tmp_path / "a", 20) if small else load_image(tmp_path / "a")
            assert (photo.shape[2], photo.dtype) == (3, np.uint8)

    check()
