"""Photos and probability maps as people save them, and files that are over a limit."""

import struct
import tracemalloc
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

from divseg_engine import InputError, load_image
from tests.cli.scenes import DISC, PHOTO, SHAPE, run, save
from tests.imaging.test_tiff import declaring

TILE = 32
HEIGHTS = 2000 + np.indices(SHAPE).sum(axis=0)


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(Path("a.png"), PHOTO)


def first_choice(probability):
    assert run(f"segment a.png --probability {probability} -m 1 --out out") == 0
    return load_image("out/proposal-1.png")[..., 0] > 0


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("bands", [2, 5, 13])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"metadata": {"axes": "YXC"}}])
def test_an_array_with_its_bands_last_keeps_its_shape(dtype, bands, options):
    values = np.random.default_rng(0).integers(0, 256, (*SHAPE, bands)).astype(dtype)
    tifffile.imwrite("plain.tif", values, **options)
    tifffile.imwrite("clean.tif", values, photometric="minisblack", planarconfig="contig")
    assert np.array_equal(load_image("plain.tif"), load_image("clean.tif"))


@pytest.mark.parametrize("shape", [(5, 96, 128), (200, 96, 64)])
def test_a_stack_of_planes_stays_one(shape):
    tifffile.imwrite("stack.tif", np.zeros(shape, np.uint8))
    assert load_image("stack.tif").shape[:2] == shape[1:]


@pytest.mark.parametrize("count", [2, 4, 5, 80])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_probability_tiff_is_read_as_the_array_that_was_saved(count, axis):
    logits = np.full((count, *SHAPE), -4, np.float32)
    logits[0], logits[-1] = 0, np.where(DISC, 4, -4)
    options = {"photometric": "rgb"} if count == 4 else {}  # tifffile's default, with no warning
    tifffile.imwrite("map.tif", np.moveaxis(logits, 0, axis), **options)
    assert (first_choice(f"map.tif --class-index {count - 1}") != DISC).mean() < 0.01


def write_map(path, values, encode, no_data, **options):
    """Write a tiled map. `encode` turns the slices of each tile into its content."""
    corners = [(y, x) for y in range(0, SHAPE[0], TILE) for x in range(0, SHAPE[1], TILE)]
    tiles = (encode(np.s_[y : y + TILE, x : x + TILE]) for y, x in corners)
    tags = [] if no_data is None else [(42113, "s", 0, no_data)]
    options |= {"shape": SHAPE, "dtype": values.dtype, "tile": (TILE, TILE), "extratags": tags}
    tifffile.imwrite(path, tiles, **options)


def stretched(present):
    low, high = HEIGHTS[present].min(), HEIGHTS[present].max()
    return np.where(present, np.rint((HEIGHTS - low) / (high - low) * 255), 0)


NO_DATA = [("f4", None), ("f4", "-3.4028234663852886e+38"), ("f4", "-9999"), ("f4", "nan")]
NO_DATA += [("i2", None), ("i2", "-32768.0"), ("i2", "32767"), ("u2", "65535")]


@pytest.mark.parametrize(("dtype", "no_data"), NO_DATA)
def test_empty_tiles_do_not_count_for_the_range(dtype, no_data):
    values, present = HEIGHTS.astype(dtype), np.indices(SHAPE)[1] < 2 * TILE
    write_map("map.tif", values, lambda at: values[at] if present[at].any() else None, no_data)
    assert np.array_equal(load_image("map.tif")[..., 0], stretched(present))


@pytest.mark.parametrize(("dtype", "no_data"), NO_DATA)
def test_pixels_under_a_lerc_mask_do_not_count_for_the_range(dtype, no_data):
    values = HEIGHTS.astype(dtype)

    def encode(at):
        return imagecodecs.lerc_encode(values[at].copy(), masks=DISC[at].copy())

    write_map("map.tif", values, encode, no_data, compression="lerc")
    assert np.array_equal(load_image("map.tif")[..., 0], stretched(DISC))


def test_a_fourth_band_that_is_nowhere_opaque_hides_nothing():
    bands = np.random.default_rng(0).integers(100, 4000, (*SHAPE, 4), np.uint16)
    tifffile.imwrite("four.tif", bands, photometric="rgb")
    tifffile.imwrite("three.tif", bands[..., :3], photometric="rgb")
    assert np.array_equal(load_image("four.tif"), load_image("three.tif"))


def test_transparent_pixels_do_not_count_for_the_range():
    values = np.dstack([HEIGHTS * DISC, 65535 * DISC]).astype(np.uint16)
    tifffile.imwrite("map.tif", values, photometric="minisblack", extrasamples=["unassalpha"])
    assert np.array_equal(load_image("map.tif")[DISC, 0], stretched(DISC)[DISC])


@pytest.mark.parametrize("shape", [(18_000, 24_000), (1, 18_000, 24_000), (18_000, 24_000, 1)])
def test_a_huge_probability_array_is_refused_from_its_header(shape, capsys):
    np.lib.format.open_memmap("map.npy", "w+", np.uint8, shape)
    tracemalloc.start()
    try:
        status = run("segment a.png --probability map.npy --out out")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert status == 2 and peak < 200e6
    assert "432 megapixels; the limit is 300" in capsys.readouterr().err


def test_huge_classes_of_a_tiff_are_refused_from_its_header(capsys):
    declaring(Path("map.tif"), 12_000, 9_000, bands=5, bits=8)
    assert run("segment a.png --probability map.tif --out out") == 2
    assert "540 megapixels; the limit is 300" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("size", "amount"), [((20_000, 15_001), "300.02"), ((300_000_001, 1), "300.000001")]
)
def test_a_photo_just_over_the_limit_shows_the_excess(size, amount):
    header = struct.pack("<IiiHH", 40, *size, 1, 24) + bytes(24)
    Path("big.bmp").write_bytes(b"BM" + struct.pack("<III", 54, 0, 54) + header)
    with pytest.raises(InputError, match=f"is {amount} megapixels; the limit is 300 megapixels"):
        load_image("big.bmp")


def test_a_text_file_just_over_the_limit_shows_the_excess(capsys):
    Path("labels").mkdir()
    Path("labels/data.yaml").write_bytes(b"names: [cat]\n#".ljust(2**20 + 1, b"-"))
    assert run("import . --from labels/data.yaml --format yolo") == 2
    assert "1.000001 MB; the limit is 1 MB" in capsys.readouterr().err
