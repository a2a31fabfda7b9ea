"""Files with many planes, as microscopes and other programs write them."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from divseg_engine import InputError, load_image
from divseg_engine.core.files.planes import MAX_PLANES, plane_at, plane_name, plane_names
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.stacks import stack_shape

SHAPE = 20, 24
GREY = {"photometric": "minisblack"}


def noise(*sides, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, 250, (*sides, *SHAPE)).astype(dtype)


def planes_of(path):
    return [path.parent / name for name in plane_names(path.name, stack_shape(path))]


def samples_of(path):
    """Return all planes as (planes, bands, H, W)."""
    found = []
    for plane in planes_of(path):
        with open_image(plane) as file:
            found.append(np.moveaxis(file.tiff.samples(range(len(file.band_names))), 2, 0))
    return np.array(found)


def named(axes, **options):
    return GREY | {"metadata": {"axes": axes}} | options


@pytest.mark.parametrize(
    ("sides", "options", "shape"),
    [
        ((5,), {}, (5,)),
        ((5,), {"metadata": None, "compression": "lzw"}, (5,)),
        ((5,), {"bigtiff": True, "byteorder": ">", "tile": (16, 16)}, (5,)),
        ((5,), {"truncate": True}, (5,)),
        ((5,), named("ZYX", imagej=True), (5,)),
        ((5,), named("TYX", imagej=True, truncate=True), (5,)),
        ((70,), {"imagej": True}, (70,)),
        ((5,), named("ZYX", ome=True), (5,)),
        ((5, 2), GREY, (5,)),
        ((5, 2), named("ZCYX", imagej=True), (5,)),
        ((2, 5), named("TZYX"), (2, 5)),
        ((2, 5, 3), named("TZCYX", imagej=True), (2, 5)),
        ((2, 5, 3), named("TZCYX", ome=True, compression="zlib"), (2, 5)),
        ((5, 3), {"photometric": "rgb", "planarconfig": "separate"}, (5,)),
    ],
)
def test_each_plane_has_its_own_samples(tmp_path, sides, options, shape):
    values = noise(*sides, dtype=np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    assert stack_shape(tmp_path / "a.tif") == shape
    assert np.array_equal(samples_of(tmp_path / "a.tif").ravel(), values.ravel())


@pytest.mark.parametrize("kind", [{"ome": True}, {}])
def test_channels_may_come_before_the_planes(tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", values := noise(2, 5), **named("CZYX", **kind))
    assert np.array_equal(samples_of(tmp_path / "a.tif"), values.swapaxes(0, 1))


@pytest.mark.parametrize("bands", [2, 3, 5])
def test_channels_may_come_last(tmp_path, bands):
    values = noise(6, bands)
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(values, 1, 3))
    assert np.array_equal(samples_of(tmp_path / "a.tif"), values)


@pytest.mark.parametrize("previews", [False, True])
def test_pages_that_were_appended_one_by_one_are_planes(tmp_path, previews):
    for plane in (values := noise(4)):
        for page in [plane, plane[::2, ::2]][: 1 + previews]:
            tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    assert np.array_equal(samples_of(tmp_path / "a.tif")[:, 0], values)


def test_a_file_of_a_larger_ome_dataset_has_only_its_own_planes(tmp_path):
    data = "".join(
        f'<TiffData IFD="{2 - z}" FirstZ="{z}" FirstC="{c}"><UUID>file{c}</UUID></TiffData>'
        for c in range(2)
        for z in range(3)
    )
    sizes = 'DimensionOrder="XYCZT" SizeX="24" SizeY="20" SizeC="2" SizeZ="3" SizeT="1"'
    text = f'<OME xmlns="x" UUID="file1"><Image><Pixels {sizes}>{data}</Pixels></Image></OME>'
    values = noise(3)
    tifffile.imwrite(tmp_path / "a.tif", values, description=text, metadata=None, **GREY)
    assert np.array_equal(samples_of(tmp_path / "a.tif")[:, 0], values[::-1])


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (noise(), {}),
        (noise(1), {}),
        (noise(5), named("CYX", imagej=True)),
        (noise(5), named("CYX", ome=True)),
        (np.moveaxis(noise(5), 0, 2), {}),
        (noise(), {"description": "ImageJ=1.5\nslices=many\n", "metadata": None}),
    ],
)
def test_channels_alone_make_no_stack(tmp_path, values, options):
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    assert stack_shape(tmp_path / "a.tif") == ()
    assert load_image(tmp_path / "a.tif").shape == (*SHAPE, 3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.gif", {}),
        ("a.png", {}),
        ("a.webp", {"lossless": True}),
        ("a.avif", {"quality": 100}),
        ("a.tif", {"compression": "group4"}),
    ],
)
def test_the_frames_of_an_animation_are_read_in_any_order(tmp_path, name, options):
    values = noise(5) > 125
    mode = "1" if name == "a.tif" else "RGB"
    first, *rest = (Image.fromarray(plane).convert(mode) for plane in values)
    first.save(tmp_path / name, save_all=True, append_images=rest, **options)
    planes = planes_of(tmp_path / name)
    for index in 3, 4, 0, 2, 1:
        assert np.array_equal(load_image(planes[index])[..., 1] > 127, values[index])
    assert len({Photo(plane).fingerprint() for plane in planes}) == 5


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize(
    "display", [Display(), Display((1,)), Display(auto_levels=True), Display(contrast=0.3)]
)
def test_a_value_has_one_grey_in_all_planes(tmp_path, dtype, display):
    values = (noise(40, 2) / 250 * np.linspace(70, 250, 40)[:, None, None, None]).astype(dtype)
    values[..., 0, 0] = 60
    tifffile.imwrite(tmp_path / "a.tif", values, **named("ZCYX"))
    shown = np.array([Photo(x, display).pixels() for x in planes_of(tmp_path / "a.tif")])
    assert len(set(shown[:, 0, 0, 0])) == 1 and shown[0].max() < 150 and shown[-1].max() > 240


def test_one_bright_plane_of_a_volume_is_not_clipped(tmp_path):
    values = noise(150, dtype=np.uint16)
    values[77, 0, :2] = 2000, 4000
    tifffile.imwrite(tmp_path / "a.tif", values)
    half, full = load_image(planes_of(tmp_path / "a.tif")[77])[0, :2, 0]
    assert (half, full) == (128, 255)


def test_a_stack_that_is_cut_off_keeps_its_sound_planes(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", noise(6, dtype="u2"), **named("ZYX", imagej=True))
    path.write_bytes(path.read_bytes()[: 4 * 2 * 20 * 24])
    assert load_image(planes_of(path)[2]).shape == (*SHAPE, 3)
    with pytest.raises(InputError, match="cut off"):
        load_image(planes_of(path)[5])
    with pytest.raises(InputError, match="no such plane"):
        load_image(path / "a_0007.tif")


OME = '<OME xmlns="x"><Image><Pixels DimensionOrder="XYCZT" SizeX="24" SizeY="20" SizeC="1" '
HUGE = [
    f"ImageJ=1.5\nimages={MAX_PLANES + 1}\nslices={MAX_PLANES + 1}\n",
    "ImageJ=1.5\nframes=2000000000\nslices=2000000000\n",
    '{"shape": [3000000000, 20, 24]}',
    OME + 'SizeZ="900000" SizeT="900000"><TiffData/></Pixels></Image></OME>',
]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_too_many_planes_are_refused_from_the_header_under_a_cap_of_2_gb(tmp_path):
    for number, text in enumerate(HUGE):
        tifffile.imwrite(tmp_path / f"{number}.tif", noise(), description=text, metadata=None)
    script = """
import pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from divseg_engine import InputError, load_image
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        load_image(path)
    except InputError as error:
        print(error)
"""
    said = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert said.stdout.count("the limit is 100,000") == len(HUGE), said


@settings(max_examples=40, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3500), st.integers(0, 255)), min_size=1, max_size=8))
def test_a_damaged_stack_opens_or_gives_our_error(tmp_path_factory, damage):
    path = tmp_path_factory.mktemp("damaged") / "a.tif"
    tifffile.imwrite(path, noise(5, dtype="u2"), compression="zlib", **named("ZYX", imagej=True))
    data = bytearray(path.read_bytes())
    for at, byte in damage:
        data[at % len(data)] = byte
    path.write_bytes(data)
    for plane in planes_of(path)[:5]:
        try:
            assert load_image(plane).dtype == np.uint8
        except InputError as error:
            assert "a.tif" in str(error)


@given(st.lists(st.integers(2, 5), min_size=1, max_size=3), st.sampled_from(["a_1", "b.ome"]))
def test_a_name_gives_its_position_back(tmp_path_factory, shape, stem):
    stack = tmp_path_factory.getbasetemp() / f"{stem}.TIF"
    stack.touch()
    for index, name in enumerate(plane_names(stack.name, tuple(shape))):
        assert name == plane_name(stack.name, tuple(shape), index)
        assert plane_at(stack.parent / name) == (stack, np.unravel_index(index, shape))


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_a_hot_pixel_does_not_darken_the_stack(tmp_path, dtype):
    values = noise(5, 2, dtype=dtype)
    tifffile.imwrite(tmp_path / "clean.tif", values, **named("TCYX"))
    values[4, 0, 7, 7] = 60000
    tifffile.imwrite(tmp_path / "hot.tif", values, **named("TCYX"))
    clean, hot = (load_image(planes_of(tmp_path / name)[0]) for name in ("clean.tif", "hot.tif"))
    assert clean.max() > 250 and np.array_equal(clean, hot)
