"""Pixel sizes as files state them and as people type them, and positions on a map."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from divseg_engine import InputError
from divseg_engine.imaging.calibration import parse_pixel_size
from divseg_engine.imaging.image_file import upright
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.photo_traits import PhotoTraits

GREY = np.zeros((32, 40), np.uint8)
UTM = {1024: 1, 3072: 32633}


def geo_tags(keys=UTM, origin=(500_000, 4_600_000), scale=(0.5, 0.5)):
    directory = [
        1,
        1,
        0,
        len(keys),
        *(n for key, x in sorted(keys.items()) for n in (key, 0, 1, x)),
    ]
    return [
        (33550, "d", 3, (*scale, 0), True),
        (33922, "d", 6, (0, 0, 0, *origin, 0), True),
        (34735, "H", len(directory), directory, True),
    ]


def traits(tmp_path, **options):
    tifffile.imwrite(tmp_path / "a.tif", GREY, **options)
    return PhotoTraits.read(Photo(tmp_path / "a.tif"))


def imagej(unit, resolution=(2, 4), **more):
    return {"imagej": True, "resolution": resolution, "metadata": {"unit": unit, **more}}


@pytest.mark.parametrize(
    ("options", "size"),
    [
        (imagej("micron"), "0.5 × 0.25 µm"),
        (imagej("\\u00B5m"), "0.5 × 0.25 µm"),
        (imagej("um", yunit="nm"), "0.5 × 0.00025 µm"),
        (imagej("um") | {"extratags": [(274, "H", 1, 6, True)]}, "0.25 × 0.5 µm"),
        (imagej("cm", (1, 1)), "10 mm"),
        (imagej("pixel"), "None"),
        (imagej("inch", (300, 300)), "None"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.65, "PhysicalSizeY": 0.7}}, "0.65 × 0.7 µm"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm"}}, "65 nm"),
        ({"ome": True, "metadata": {"PhysicalSizeX": "nan"}}, "None"),
        ({"description": "<broken OME>", "metadata": None}, "None"),
        ({"resolution": (20_000, 20_000), "resolutionunit": 3}, "0.5 µm"),
        ({"resolution": (600, 600), "resolutionunit": 2}, "0.0423333 mm"),
        ({"resolution": (72, 72), "resolutionunit": 2}, "None"),
        ({"resolution": (118.11, 118.11), "resolutionunit": 3}, "None"),
        ({"resolution": ((0, 1), (0, 1)), "resolutionunit": 3}, "None"),
        ({}, "None"),
        ({"extratags": geo_tags()}, "0.5 m"),
        ({"extratags": geo_tags({1024: 1, 3072: 2263, 3076: 9002})}, "0.1524 m"),
        # At 60° north, a degree is 55,800 m wide and 111,412 m high.
        (
            {"extratags": geo_tags({1024: 2, 2048: 4326}, (10, 60), (1e-8, 1e-8))},
            "0.000558 × 0.00111412 m",
        ),
        ({"extratags": geo_tags({1024: 2, 2048: 4326}, (10, 60), (1, 1))}, "None"),
        ({"extratags": geo_tags({})}, "None"),
        ({"extratags": geo_tags({1024: 1, 3072: 2263})}, "None"),
    ],
)
def test_a_file_states_a_pixel_size_but_not_by_its_print_resolution(tmp_path, options, size):
    assert str(traits(tmp_path, **options).pixel_size) == size


def test_web_mercator_is_scaled_to_the_ground(tmp_path):
    tags = geo_tags({1024: 1, 3072: 3857}, (0, 8_399_738), (1, 1))  # 60° north
    assert traits(tmp_path, extratags=tags).pixel_size[:2] == pytest.approx((0.5, 0.5), rel=0.005)


@pytest.mark.parametrize(("dpi", "size"), [(300, "None"), (25_400, "1 µm")])
@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_other_formats_state_a_resolution(tmp_path, name, dpi, size):
    Image.fromarray(GREY).save(tmp_path / name, dpi=(dpi, dpi))
    assert str(PhotoTraits.read(Photo(tmp_path / name)).pixel_size) == size


@pytest.mark.parametrize(
    "text", ["0.65um", " 0,65 µm ", ".65 μm/px", "650 NM", "6.5e-1 microns", "0,650\xa0um"]
)
def test_a_size_is_read_as_people_type_it(text):
    assert str(parse_pixel_size(text).in_unit("µm")) == "0.65 µm"


def test_a_typed_size_may_have_two_sides_or_be_a_resolution():
    assert str(parse_pixel_size("0.5 x 2 mm")) == "0.5 × 2 mm"
    assert str(parse_pixel_size("254 dpi")) == "0.1 mm"


@pytest.mark.parametrize(
    "text", ["", "0.65", "1,200 nm", "0 um", "-1 um", "0 dpi", "1e999 m", "2 px"]
)
def test_an_unclear_size_is_refused(text):
    with pytest.raises(InputError, match="with a unit"):
        parse_pixel_size(text)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_pixel_has_the_map_position_of_its_stored_place(tmp_path, orientation):
    position = traits(tmp_path, extratags=[*geo_tags(), (274, "H", 1, orientation, True)]).position
    marked = GREY.copy()
    marked[3, 7] = 1
    [[y, x]] = np.argwhere(upright(marked, orientation)) + 0.5
    assert (position.matrix @ [x, y, 1]).tolist() == [500_003.75, 4_599_998.25]
    assert position.epsg == 32633


def test_a_tiepoint_may_name_a_pixel_centre(tmp_path):
    position = traits(tmp_path, extratags=geo_tags(UTM | {1025: 2})).position
    assert position.matrix[:, 2].tolist() == [499_999.75, 4_600_000.25]
