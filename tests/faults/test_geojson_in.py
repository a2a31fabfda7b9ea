"""GeoJSON comes in from QuPath, from GIS programs and from our own export."""

import numpy as np
import pytest
import tifffile

from divseg_engine.project.project import LabelProject
from tests.faults.exported_sets import export
from tests.transfer.foreign import SHAPE, Desk, disc, scene
from tests.transfer.projects import box, label, read_json

FRAME = box(20, 30, 60, 80, SHAPE) & ~box(30, 40, 40, 50, SHAPE)
UTM = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}


def ring(x0, y0, x1, y1):
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]])


def feature(properties, move=lambda points: points, **geometry):
    rings = [move(each).tolist() for each in (ring(20, 30, 60, 80), ring(30, 40, 40, 50))]
    geometry = {"type": "Polygon", "coordinates": rings} | geometry
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def tumour(**fields):
    classification = {"name": "Tumor", "color": [200, 0, 0]}
    return {"objectType": "annotation", "classification": classification} | fields


def add_geotiff(desk):
    tags = [
        (33550, "d", 3, (0.3, 0.3, 0)),
        (33922, "d", 6, (0, 0, 0, 500000.1, 4649776.7, 0)),
        (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    ]
    tifffile.imwrite(desk.photos / "a.tif", scene(), extratags=tags)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.geojson", {"type": "FeatureCollection", "features": [feature(tumour())]}),
        ("a.jpg.geojson", [feature(tumour())]),
        ("a.jpg - Image0.geojson", feature(tumour())),
        ("a_annotations.json", [feature({"classification": {"name": "Tumor", "colorRGB": -1}})]),
    ],
)
def test_qupaths_annotations_keep_their_holes(desk, name, content):
    desk.load({name: content})
    assert desk.holds([("Tumor", FRAME)], iou=1)


def test_detections_are_drafts_and_what_is_no_object_is_told(desk):
    cell = feature({"objectType": "cell", "classification": {"names": ["Tumor", "Positive"]}})
    features = [
        feature(tumour(classification={"name": "Region*"}, childObjects=[cell])),
        feature(tumour(), type="Point", coordinates=[3, 4]),
        feature(tumour(classification="Ignore*"), lambda points: points + 70),
    ]
    desk.load({"a.geojson": features})
    [item] = desk.stored()["objects"]
    assert (item["class_name"], item["draft"]) == ("Tumor: Positive", True)
    assert "void" in desk.stored() and "lacks_object" not in desk.stored()
    assert list(desk.classes().values()) == ["Tumor: Positive", "Tumor"]


def test_an_annotation_lands_on_its_plane(desk):
    tifffile.imwrite(
        desk.photos / "a.tif", np.zeros((2, 5, *SHAPE), "u1"), metadata={"axes": "TZYX"}
    )
    desk.load({"a.geojson": [feature(tumour(), plane={"c": -1, "z": 2, "t": 1})]})
    assert desk.holds([("Tumor", FRAME)], "a.tif/a_0002_0003.tif", iou=1)


@pytest.mark.parametrize("crs", [UTM, None])
def test_map_coordinates_become_pixels(desk, crs):
    add_geotiff(desk)
    roof = feature({"Class": "roof"}, lambda points: points * (0.3, -0.3) + (500000.1, 4649776.7))
    desk.load({"a.geojson": {"type": "FeatureCollection", "crs": crs, "features": [roof]}})
    assert desk.holds([("roof", FRAME)], "a.tif", iou=1)


def test_degrees_on_a_projected_map_are_refused_with_the_cause(desk):
    add_geotiff(desk)
    desk.load({"a.geojson": [feature({}, lambda points: points * 1e-5 + (15, 42))]}, status=2)
    assert "degrees" in desk.said and "EPSG:32633" in desk.said


@pytest.mark.parametrize("style", ["map", "pixels"])
def test_our_own_export_comes_back_pixel_for_pixel(desk, tmp_path, style):
    other = Desk(tmp_path / "other")
    masks = [("cell", FRAME), ("speck", disc(120, 60, 20) & (scene()[..., 0] % 5 > 0))]
    add_geotiff(desk), add_geotiff(other)
    label(LabelProject.open(other.photos), "a.tif", masks)
    assert export(other.photos, desk.source, "--style", style, kind="geojson") == 0
    desk.load({})
    assert desk.holds(masks, "a.tif", iou=1)


@pytest.mark.parametrize("on_map", [False, True])
def test_an_outline_that_was_not_edited_goes_out_with_its_own_points(desk, tmp_path, on_map):
    add_geotiff(desk)
    points = np.array([[20.25, 30.5], [41.5, 80.125], [60.75, 30], [20.25, 30.5]])
    points = points * (0.3, -0.3) + (500000.1, 4649776.7) if on_map else points
    features = [feature(tumour(), coordinates=[points.tolist()])]
    desk.load({"a.geojson": {"crs": UTM if on_map else None, "features": features}})
    assert "500" not in str(desk.stored("a.tif")["objects"][0]["imported"])
    style = "map" if on_map else "pixels"
    assert export(desk.photos, tmp_path / "out", "--style", style, kind="geojson") == 0
    [written] = read_json(tmp_path / "out/a.geojson")["features"]
    assert np.allclose(written["geometry"]["coordinates"], [points], rtol=0, atol=1e-6)
