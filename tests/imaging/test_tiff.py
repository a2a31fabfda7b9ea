import contextlib
import struct
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from divseg_engine import InputError, load_image
from tests.project.malformed import damaged_bytes

# Holds both 0 and 255, so stretching changes nothing.
PICTURE = np.random.default_rng(0).integers(0, 256, (32, 48, 3), np.uint8)
PICTURE[0, :2] = [[0], [255]]
GREY = PICTURE[..., 0]
SCALES = {"u1": (1, 0), "u2": (16, 0), "i2": (9, -700), "u4": (70_000, 5), "f4": (0.01, -1)}
SCALES |= {"f8": (1e-9, 0), "f2": (1, 0), "i4": (3, -99)}


def deep(values, dtype):
    scale, offset = SCALES[dtype]
    return (values.astype(float) * scale + offset).astype(dtype)


def shown(tmp_path, values, **options):
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    return load_image(tmp_path / "a.tif")


@given(
    dtype=st.sampled_from(list(SCALES)),
    planar=st.booleans(),
    extra_bands=st.sampled_from([0, 1, 4]),
    photometric=st.sampled_from(["rgb", "minisblack"]),
    layout=st.fixed_dictionaries(
        {
            "bigtiff": st.booleans(),
            "byteorder": st.sampled_from("<>"),
            "compression": st.sampled_from([None, "lzw", "zlib", "zstd", "packbits"]),
            "tile": st.sampled_from([None, (16, 32)]),
        }
    ),
)
def test_a_picture_is_the_same_however_it_is_stored(
    tmp_path_factory, dtype, planar, extra_bands, photometric, layout
):
    values = deep(np.dstack([PICTURE, *[GREY // 9] * extra_bands]), dtype)
    photo = shown(
        tmp_path_factory.getbasetemp(),
        np.moveaxis(values, 2, 0) if planar else values,
        photometric=photometric,
        planarconfig="separate" if planar else "contig",
        extrasamples=["unspecified"] * (extra_bands + 2 * (photometric != "rgb")),
        **layout,
    )
    assert (photo == PICTURE).all()


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_where_white_is_zero_the_picture_is_inverted(tmp_path, dtype):
    assert (
        shown(tmp_path, deep(GREY, dtype), photometric="miniswhite")[..., 1] == 255 - GREY
    ).all()


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("kind", ["assocalpha", "unassalpha"])
@pytest.mark.parametrize("colours", [1, 3])
def test_a_declared_alpha_shows_the_grey_behind_it(tmp_path, dtype, kind, colours):
    full = np.iinfo(dtype).max
    values = np.full((3, 4, colours + 1), full, dtype)
    values[0] = 0
    values[1, :, -1 if kind == "unassalpha" else 0 :] = full // 2
    photometric = "rgb" if colours == 3 else "minisblack"
    photo = shown(tmp_path, values, photometric=photometric, extrasamples=[kind])
    assert np.allclose(photo[:, 0], [[128], [191], [255]], atol=1)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK", "YCbCr"])
@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
def test_ordinary_kinds_look_as_in_pillow(tmp_path, mode, compression):
    image = Image.fromarray(PICTURE).convert(mode)
    if mode == "YCbCr":
        compression = "jpeg" if compression == "raw" else compression
    image.save(tmp_path / "a.tif", compression=compression)
    with Image.open(tmp_path / "a.tif") as stored:
        assert np.allclose(load_image(tmp_path / "a.tif"), stored.convert("RGB"), atol=2)


def test_a_big_endian_bigtiff_may_have_a_palette_or_one_bit(tmp_path):
    options = {"bigtiff": True, "byteorder": ">"}
    colours = np.random.default_rng(1).integers(0, 256, (256, 3)).astype(np.uint16)
    assert (shown(tmp_path, GREY, colormap=colours.T * 257, **options) == colours[GREY]).all()
    bits = shown(tmp_path, GREY > 99, photometric="minisblack", **options)
    assert (bits[..., 0] == (GREY > 99) * 255).all()


@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, -1), (8, 1)])
def test_deep_pictures_are_turned_upright(tmp_path, orientation, turns):
    photo = shown(tmp_path, deep(PICTURE, "u2"), extratags=[(274, "H", 1, orientation)])
    assert (photo == np.rot90(PICTURE, turns)).all()


@pytest.mark.parametrize(("dtype", "marker"), [("f4", -9999), ("i2", -32768), ("f4", -3.4e38)])
def test_pixels_outside_a_map_do_not_spoil_the_range(tmp_path, dtype, marker):
    values = deep(GREY, dtype)
    values[5] = marker
    tags = [(42113, "s", 0, str(marker))] if marker > -1e9 else []
    photo = shown(tmp_path, values, extratags=tags)[..., 0]
    assert (photo[6:] == GREY[6:]).all()
    assert not photo[5].any()


def test_a_file_that_is_cut_off_is_refused(tmp_path):
    for compression in (None, "zlib"):
        shown(tmp_path, deep(PICTURE, "u2"), compression=compression, rowsperstrip=4)
        (tmp_path / "b.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:-900])
        with pytest.raises(InputError, match=r"b\.tif: .*cut off"):
            load_image(tmp_path / "b.tif")


def declaring(path, width, height, bands=1, bits=16, tile=None, rows=None):
    """A compressed TIFF that is only a header."""
    tags = {256: width, 257: height, 258: bits, 259: 8, 262: 1, 277: bands}
    tags |= {322: tile, 323: tile, 324: 8, 325: 4} if tile else {273: 8, 279: 4}
    tags |= {278: rows} if rows else {}
    entries = b"".join(struct.pack("<HHII", code, 4, 1, tags[code]) for code in sorted(tags))
    path.write_bytes(b"II*\0" + struct.pack("<IH", 8, len(tags)) + entries + bytes(4))
    return path


PAST_THE_LIMITS = {
    "300 megapixels": {"width": 90_000, "height": 90_000},
    "1,024": {"width": 10, "height": 10, "bands": 60_000},
    "1,800 MB": {"width": 4000, "height": 4000, "bands": 64},
    "1,800 MB ": {"width": 16, "height": 16, "tile": 65_536},
    "1,000,000": {"width": 1, "height": 200_000_000, "bits": 8, "rows": 1},
}


@pytest.mark.parametrize("limit", PAST_THE_LIMITS)
def test_the_limits_are_judged_from_the_header(tmp_path, limit):
    with pytest.raises(InputError, match=rf"a\.tif: .* the limit is {limit.strip()}$"):
        load_image(declaring(tmp_path / "a.tif", **PAST_THE_LIMITS[limit]))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_under_a_cap_of_2_gb_a_refusal_is_clear(tmp_path):
    paths = [declaring(tmp_path / f"{n}.tif", **o) for n, o in enumerate(PAST_THE_LIMITS.values())]
    paths.append(declaring(tmp_path / "within.tif", 17_000, 17_000, bands=3))
    script = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
from divseg_engine import InputError, load_image
for path in sys.argv[1:]:
    try:
        load_image(path)
    except InputError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    *past, within = run.stdout.splitlines()
    assert ["the limit is" in line for line in past] == [True] * len(PAST_THE_LIMITS)
    assert "not enough memory" in within or "damaged" in within
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize("options", [{"bigtiff": True}, {"compression": "lzw", "tile": (16, 16)}])
def test_a_damaged_deep_file_opens_or_gives_our_error(tmp_path, monkeypatch, options):
    monkeypatch.setattr("divseg_engine.imaging.tiff.MAX_SAMPLE_BYTES", 10**6)  # keeps this quick
    shown(tmp_path, deep(PICTURE, "u2"), **options)

    @given(damaged_bytes((tmp_path / "a.tif").read_bytes()))
    def check(data):
        (tmp_path / "b.tif").write_bytes(data)
        with contextlib.suppress(InputError):
            photo = load_image(tmp_path / "b.tif")
            assert (photo.shape[2], photo.dtype) == (3, np.uint8)

    check()
