"""The range of deep photos, and the decoding that makes no second copy of a photo."""

import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps

from divseg_engine import InputError, load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.imaging import tone_mapping
from divseg_engine.imaging.image_file import ImageFile, upright
from divseg_engine.imaging.tone_mapping import ToneMapper

CAT = load_image(asset_path("samples", "chelsea.png"))


@given(
    st.sampled_from(["u2", "i2", "u4", "f4"]),
    st.sampled_from([1, 3]),
    st.booleans(),
    st.tuples(st.integers(0, 29), st.integers(0, 45)),
    st.integers(9000, 32767),
)
def test_a_hot_pixel_changes_no_range(dtype, bands, linked, place, value):
    values = CAT[::10, ::10, :bands].astype(dtype) * 16
    values[place] = 1500
    clean = ToneMapper(values.copy(), linked).statistics.ranges
    values[(*place, 0)] = value
    assert ToneMapper(values, linked).statistics.ranges == clean


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize(("gain", "hot"), [(16, 60000), (120, 65535)])
def test_a_hot_pixel_is_white_and_darkens_nothing(tmp_path, suffix, bands, gain, hot):
    values = CAT[..., :bands].astype("u2") * gain
    imagecodecs.imwrite(tmp_path / f"clean{suffix}", values.squeeze())
    values[7, 9] = hot
    imagecodecs.imwrite(tmp_path / f"hot{suffix}", values.squeeze())
    expected = load_image(tmp_path / f"clean{suffix}")
    expected[7, 9] = 255
    assert np.array_equal(load_image(tmp_path / f"hot{suffix}"), expected)


@pytest.mark.parametrize(
    "spot", [np.s_[3, 4:6], np.s_[3:5, 4], np.s_[[3, 4], [4, 5]], np.s_[[3, 4], [5, 4]]]
)
def test_two_bright_neighbours_count_even_in_two_strips(monkeypatch, spot):
    monkeypatch.setattr(tone_mapping, "_STRIP_PIXELS", 40)
    values = np.arange(100, dtype="u2").reshape(10, 10, 1)
    values[spot] = 5000
    assert ToneMapper(values).value_range == (0, 5000)


def with_points(background, count, seed):
    """Return the image with bright pixels of several values, of which no two are neighbours."""
    random, values = np.random.default_rng(seed), background.copy()
    spaced = values[::3, ::3, 0]
    places = random.choice(spaced.size, count, replace=False)
    spaced[np.unravel_index(places, spaced.shape)] = random.integers(20000, 40000, count)
    return values


@given(
    st.sampled_from(["u2", "f4"]), st.sampled_from([2, 500]), st.integers(4, 200), st.integers(0)
)
def test_single_pixel_beads_on_noise_are_not_clipped(dtype, level, count, seed):
    noise = np.random.default_rng(seed).poisson(level, (120, 150, 1)).astype(dtype)
    beads = with_points(noise, count, seed)
    assert ToneMapper(beads).value_range == (beads.min(), beads.max())


@pytest.mark.parametrize("scene", ["photo", "raw mosaic", "one faint cell"])
def test_many_hot_pixels_do_not_darken_a_scene(scene):
    values = CAT[..., :1].astype("u2") * 16
    if scene == "raw mosaic":
        values[::2, ::2] //= 4
        values[1::2, 1::2] //= 3
    elif scene == "one faint cell":
        values = np.random.default_rng(0).poisson(400, values.shape).astype("u2")
        values[100:104, 100:104] += 160
    _, high = ToneMapper(with_points(values, 50, seed=0)).value_range
    assert high <= values.max()


def test_lone_pixels_count_if_there_is_nothing_else():
    assert ToneMapper(np.diag(np.array([3, 0, 8], "u2"))[..., None]).value_range == (0, 8)


def test_a_missing_neighbour_does_not_vouch_for_a_hot_pixel():
    values = np.arange(100, dtype="u2").reshape(10, 10, 1)
    values[0, 1:3, 0] = 50000, 60000
    assert ToneMapper(values, no_data=60000).value_range == (0, 99)


@pytest.mark.parametrize("options", [{"subsampling": 0}, {"subsampling": 2}, {"keep_rgb": True}])
def test_a_jpeg_has_the_same_pixels_from_both_decoders(tmp_path, options):
    Image.fromarray(CAT).save(path := tmp_path / "a.jpg", **options)
    with Image.open(path) as image:
        expected = np.asarray(image)
    assert np.array_equal(load_image(path), expected)
    path.write_bytes(path.read_bytes() + b"a phone's trailer")
    assert np.array_equal(load_image(path), expected)


def test_a_progressive_jpeg_that_has_lost_scans_is_refused(tmp_path):
    Image.fromarray(CAT).save(path := tmp_path / "a.jpg", progressive=True)
    content = path.read_bytes()
    last_scan = content.rindex(b"\xff\xda")
    path.write_bytes(content[:last_scan] + b"\xff\xe5\xff\xff" + content[last_scan:])
    with pytest.raises(InputError, match="cut off"):
        load_image(path)


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_a_colour_photo_is_decoded_into_its_result(tmp_path, monkeypatch, name):
    write = tifffile.imwrite if name == "a.tif" else lambda to, x: Image.fromarray(x).save(to)
    write(tmp_path / name, np.tile(CAT, (5, 5, 1)))
    load_image(tmp_path / name)  # This imports the decoder.
    monkeypatch.delattr(ImageFile, "picture")  # Pillow's memory is not traced.
    tracemalloc.start()
    try:
        size = load_image(tmp_path / name).nbytes
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert size < peak < 1.3 * size


@given(st.integers(1, 8), st.sampled_from(["u1", "u2"]), st.sampled_from([(), (1,), (3,), (5,)]))
def test_any_array_turns_as_pillow_turns_a_photo(orientation, dtype, bands):
    numbers = np.arange(12, dtype=np.uint8).reshape(3, 4)
    image = Image.fromarray(numbers)
    image.getexif()[0x0112] = orientation
    values = np.arange(12 * np.prod(bands), dtype=dtype).reshape(12, *bands)
    expected = values[np.asarray(ImageOps.exif_transpose(image))]
    assert np.array_equal(upright(values[numbers], orientation), expected)
