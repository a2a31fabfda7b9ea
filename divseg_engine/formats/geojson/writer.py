"""Writing one GeoJSON file per photo, with true holes."""

import numpy as np

from divseg_engine.formats.common.decoding import JsonObject
from divseg_engine.formats.geojson.geometry import (
    Polygons,
    as_geometry,
    fill,
    read_polygons,
    transformed,
)
from divseg_engine.formats.writing import (
    Dataset,
    EncodedSample,
    OutputFolder,
    Sample,
    Writer,
    listing_order,
    optional_fields,
    to_json,
)
from divseg_engine.imaging.geotiff import MapPosition, map_position
from divseg_engine.imaging.image_file import ImageFile, open_image
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.outlines import ring_polygons
from divseg_engine.imaging.photo_traits import PhotoTraits
from divseg_engine.project.labels.photo_labels import LabelObject

# QuPath leaves this class out of training and of its measurements.
IGNORED = "Ignore*"
_IGNORED_COLOUR = 180, 180, 180
# Without a `crs`, readers would take the coordinates for degrees.
_UNKNOWN_CRS = 'LOCAL_CS["Unknown"]'


class GeoJsonWriter(Writer):
    holds_tracks = marks_drafts = True

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self._labels = self.usable_names(self.names, [IGNORED])
        self._colours = {item.id: item.rgb for item in dataset.classes}
        self._uses_maps = dataset.style == "map"

    def photo_note(self, traits: PhotoTraits) -> str:
        if traits.position and self._uses_maps:
            note = "A GeoTIFF's outlines are in map coordinates, which show where it was taken"
            unknown = ". It names no EPSG code, so give the layer the photo's coordinate system"
            return note + ("" if traits.position.epsg else unknown)
        if traits.is_rotated:
            return "QuPath does not turn a rotated photo, so open the upright copy beside its file"
        return "Photos with no position on a map have outlines in pixels" if self._uses_maps else ""

    def encode(self, sample: Sample) -> EncodedSample:
        encoded, folder = EncodedSample(), self.subset_folder(sample)
        with open_image(sample.photo.path) as file:
            position = map_position(file) if self._uses_maps else None
            needs_copy = file.orientation != 1 and not position
            plane = _plane(file)
        if needs_copy:
            self.add_photo(encoded, sample, folder)
        parts = [
            (self._unedited(item) or self._traced(item.mask, position), self._properties(item))
            for item in listing_order(sample)
        ]
        if sample.void:
            void = self._traced(sample.void, position)
            parts.insert(0, (void, _classified(IGNORED, _IGNORED_COLOUR)))
        content: JsonObject = {"type": "FeatureCollection"}
        if position:
            name = f"urn:ogc:def:crs:EPSG::{position.epsg}" if position.epsg else _UNKNOWN_CRS
            content["crs"] = {"type": "name", "properties": {"name": name}}
        content |= {"lacks_object": True} if sample.lacks_object else {}
        content |= {"done": True} if sample.is_done else {}
        content["features"] = [
            {
                "type": "Feature",
                "geometry": _geometry(polygons, position) | plane,
                "properties": fields,
            }
            for polygons, fields in parts
        ]
        encoded.files[f"{folder}{sample.stem}.geojson"] = to_json(content)
        return encoded

    def _properties(self, item: LabelObject) -> JsonObject:
        return {
            **_classified(self._labels[item.class_id], self._colours[item.class_id]),
            "object_id": item.id,
            **({"iscrowd": True} if item.crowd else {}),
            **optional_fields(item),
        }

    def _unedited(self, item: LabelObject) -> Polygons:
        """Return the polygons that the object came in with, if they still hold."""
        geometry = self.outline_as_imported(
            item, "geojson", "geometry", lambda x: fill(read_polygons(x), item.mask.shape)
        )
        return read_polygons(geometry) if geometry else []

    def _traced(self, mask: Mask, position: MapPosition | None) -> Polygons:
        """Trace a mask. As RFC 7946 asks, only holes run clockwise in the file's coordinates."""
        is_mirrored = position is not None and np.linalg.det(position.matrix[:, :2]) < 0
        return [
            [_wound(ring, anticlockwise=(n == 0) != is_mirrored) for n, ring in enumerate(rings)]
            for rings in ring_polygons(mask, self.dataset.simplify)
        ]


def _geometry(polygons: Polygons, position: MapPosition | None) -> JsonObject:
    if position:
        polygons = [[transformed(ring, position.matrix) for ring in rings] for rings in polygons]
    return as_geometry(polygons)


def _plane(file: ImageFile) -> JsonObject:
    """Return the field by which QuPath puts a geometry on its plane of a TIFF stack."""
    if not (file.plane and file.layout):
        return {}
    axes = zip(file.layout.axes, file.plane.position, strict=True)
    return {"plane": {"c": -1, "z": 0, "t": 0} | {"t" if x == "T" else "z": n for x, n in axes}}


def _classified(name: str, colour: tuple[int, int, int]) -> JsonObject:
    # QuPath fails on a class without a colour. GIS programs can filter only by a flat field.
    classification = {"name": name, "color": colour}
    return {"objectType": "annotation", "classification": classification, "class": name}


def _wound(ring: np.ndarray, *, anticlockwise: bool) -> np.ndarray:
    x, y = (ring - ring[0]).T
    signed_area = (x * np.roll(y, -1) - y * np.roll(x, -1)).sum()
    return ring if (signed_area > 0) == anticlockwise else ring[::-1]
