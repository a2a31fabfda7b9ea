"""The tables of measurements, and GeoJSON on a map."""

import csv
import math

import numpy as np
import pytest
import shapely
import tifffile
from PIL import Image, ImageCms

from divseg_engine.imaging.display import Display
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.measurements import measure
from divseg_engine.project.project import LabelProject
from tests.faults.written import export, imported_again, label
from tests.imaging.test_calibration import geo_tags, imagej
from tests.imaging.test_photos import exif
from tests.transfer.projects import SHAPE, box, read_json, ring, save_photo
from tests.transfer.test_export_layouts import filled

BAR = box(0, 4, 10, 8)
LEVELS = np.random.default_rng(0).integers(0, 256, (*SHAPE, 5), np.uint8)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "photos").mkdir()
    return tmp_path / "photos"


def table(out, name="measurements.csv", **dialect):
    with (out / name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, **dialect))


def numbers(row, *columns):
    return [float(row[column]) for column in columns]


def test_a_shape_has_the_measurements_of_regionprops():
    # The figures for the ring are scikit-image's.
    assert measure(Mask.from_array(ring())) == pytest.approx(
        (504, 131.88225, 15.5, 15.5, 2, 2, 28, 28, 30.4412, 30.4412), abs=1e-4
    )
    across, down = (4 * math.sqrt((side**2 - 1) / 12) for side in (10, 4))
    assert measure(Mask.from_array(BAR), 1, 3) == pytest.approx(
        (120, 2 * 9 + 2 * 3 * 3, 4.5, 16.5, 0, 12, 10, 12, 3 * down, across)
    )


def test_real_units_come_from_each_file_or_from_the_person(folder, capsys):
    tifffile.imwrite(folder / "a.tif", LEVELS[..., 0], **imagej("um", (2, 2)))
    tifffile.imwrite(folder / "b.tif", LEVELS[..., 1], **imagej("mm", (500, 500)))
    save_photo(folder / "c.jpg", dpi=(72, 72))
    for name in "a.tif", "b.tif", "c.jpg":
        label(folder, name, ("bar", BAR), ("ring", ring() & ~BAR))
    out = export(folder, "csv")
    assert "The file states no pixel size" in capsys.readouterr().out
    rows = table(out)
    assert [row["area_um2"] for row in rows[::2]] == ["10.0", "160.0", ""]
    assert numbers(rows[0], "area", "perimeter", "perimeter_um", "box_width_um") == [40, 24, 12, 5]
    assert [row["touches_border"] for row in rows[:2]] == ["1", "0"]
    assert [row["area_um2"] for row in table(out, "summary.csv")[::2]] == ["10.0", "160.0", ""]
    rows = table(export(folder, "csv", "", "--pixel-size", "2 cm"))
    assert [row["area_cm2"] for row in rows[::2]] == ["160.0"] * 3


def test_a_photo_without_objects_counts_zero(folder):
    for name in "a.png", "b.png":
        save_photo(folder / name)
    label(folder, "a.png", ("x", BAR), ("x", box(5, 4, 15, 8)), void=box(0, 12, 40, 32))
    label(folder, "b.png")
    rows = table(export(folder, "csv"), "summary.csv")
    assert [numbers(x, "count", "area", "area_fraction") for x in rows] == [[2, 60, 0.125], [0] * 3]


def test_means_are_of_the_values_in_the_file(folder):
    deep = LEVELS.astype(np.uint16) * 9
    holed = deep[..., 0].astype(np.float32)
    holed[4], holed[5] = np.nan, -9999
    tifffile.imwrite(folder / "bands.tif", deep, photometric="minisblack", planarconfig="contig")
    tifffile.imwrite(folder / "holed.tif", holed, extratags=[(42113, "s", 0, "-9999", True)])
    green = np.zeros((3, 256), np.uint16)
    green[1] = np.arange(256) * 257
    tifffile.imwrite(folder / "lut.tif", LEVELS[..., 0], imagej=True, colormap=green)
    Image.fromarray(np.rot90(deep[..., 0])).save(folder / "turned.png", exif=exif(6))
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(LEVELS[..., :4]).save(folder / "rgba.png", icc_profile=profile)
    for path in sorted(folder.glob("*.*")):
        label(folder, path.name, ("x", BAR)).set_display(path.name, Display(brightness=0.5))
    bands, holes, lut, rgba, turned = table(export(folder, "csv"))
    means = LEVELS[BAR].mean(axis=0)
    assert numbers(bands, *(f"mean_band_{n}" for n in range(1, 6))) == pytest.approx(9 * means)
    assert numbers(rgba, "mean_red", "mean_green", "mean_blue") == pytest.approx(means[:3])
    assert [float(row["mean_grey"]) for row in (holes, lut, turned)] == pytest.approx(
        [holed[6:8, :10].mean(), means[0], 9 * means[0]]
    )


@pytest.mark.parametrize(("style", "separator", "point"), [("", ",", "."), ("semicolon", ";", ",")])
def test_names_stay_text_in_a_spreadsheet(folder, style, separator, point):
    risky, plain = ["=1+1", "+1", "-x", "@a", "007", "1-2"], ["12", 'a;"b",c', "核", "2 cells"]
    save_photo(folder / "=cmd.png")
    label(folder, "=cmd.png", *((name, BAR) for name in risky + plain))
    out = export(folder, "csv", style)
    assert (out / "summary.csv").read_bytes().startswith(b"\xef\xbb\xbfphoto")
    for name in "summary.csv", "measurements.csv":
        rows = table(out, name, delimiter=separator)
        assert [row["class"] for row in rows] == [*(f"'{x}" for x in risky), *plain]
        assert rows[0]["photo"] == "'=cmd.png"
    assert rows[0]["centroid_x"] == f"4{point}5"


def test_a_geotiff_gets_map_coordinates_unless_pixels_are_asked_for(folder):
    tifffile.imwrite(folder / "a.tif", LEVELS[..., 0], extratags=geo_tags())
    tifffile.imwrite(folder / "b.tif", LEVELS[..., 1], extratags=geo_tags({1024: 1, 3072: 32767}))
    for name in "a.tif", "b.tif":
        label(folder, name, ("lake", ring()))
    out = export(folder, "geojson")
    content = read_json(out / "a.geojson")
    assert content["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::32633"
    assert read_json(out / "b.geojson")["crs"]["properties"]["name"].startswith("LOCAL_CS")
    polygon = shapely.geometry.shape(content["features"][0]["geometry"])
    y, x = np.indices(SHAPE) + 0.5
    assert (shapely.contains_xy(polygon, 500_000 + x / 2, 4_600_000 - y / 2) == ring()).all()
    assert polygon.exterior.is_ccw and [hole.is_ccw for hole in polygon.interiors] == [False]
    content = read_json(export(folder, "geojson", "pixels") / "a.geojson")
    assert (
        "crs" not in content and (filled(content["features"][0]["geometry"], SHAPE) == ring()).all()
    )


def test_a_plane_of_a_stack_has_its_own_channels_and_its_place_in_qupath(folder):
    stack = np.random.default_rng(0).integers(0, 999, (2, 3, 2, *SHAPE), np.uint16)
    tifffile.imwrite(folder / "a.tif", stack, **imagej("um", (2, 2), axes="TZCYX"))
    plane = LabelProject.open(folder).photos()[-1]
    label(folder, plane, ("x", BAR))
    [row] = table(export(folder, "csv"))
    assert numbers(row, "area_um2", "mean_channel_1", "mean_channel_2") == pytest.approx(
        [10, *stack[1, 2][:, BAR].mean(axis=1)]
    )
    [file] = export(folder, "geojson").glob("*.geojson")
    assert read_json(file)["features"][0]["geometry"]["plane"] == {"c": -1, "z": 2, "t": 1}
    [item] = imported_again(folder, file.parent).read(plane).objects
    assert item.mask == Mask.from_array(BAR)


def test_counts_of_unfinished_photos_and_outlines_off_the_map_are_named(folder, capsys):
    for name in "a.png", "b.png":
        save_photo(folder / name)
    label(folder, "a.png", ("x", BAR), done=True)
    label(folder, "b.png", ("x", BAR), done=False)
    export(folder, "csv")
    assert "their counts may be too low (1 photo)" in capsys.readouterr().out
    for style in "map", "pixels":
        export(folder, "geojson", style)
        assert ("no position on a map" in capsys.readouterr().out) == (style == "map")
