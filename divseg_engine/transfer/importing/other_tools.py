"""Naming the label formats that divseg does not read, each with a way to convert it."""

from divseg_engine.formats.common.source import ImportSource

_AS_COCO = "export as COCO"
_AS_MASKS = "save them as PNG or TIFF masks"
_AS_GEOJSON = "save it as GeoJSON with QGIS or ogr2ogr"
_FROM_QUPATH = "this is QuPath's own format; export the objects as GeoJSON"

# The message for each suffix that tells a format.
OTHER_SUFFIXES = {
    ".roi": "these are ImageJ's ROIs; draw them into a label image in Fiji, and save that as TIFF",
    ".qpdata": _FROM_QUPATH,
    ".qpproj": _FROM_QUPATH,
    ".ilp": "this is an ilastik project; export the segmentation as TIFF",
    ".shp": f"this is a shapefile; {_AS_GEOJSON}",
    ".gpkg": f"this is a GeoPackage; {_AS_GEOJSON}",
    ".kml": f"this is KML; {_AS_GEOJSON}",
    ".npz": "this is a NumPy archive; save each mask as an .npy file",
    ".mat": f"these are MATLAB's arrays; {_AS_MASKS}",
    ".pt": f"these are PyTorch's tensors; {_AS_MASKS}",
    ".tfrecord": f"these are TensorFlow's records; {_AS_COCO}",
    ".parquet": f"this is a Parquet table; {_AS_COCO}",
    ".ndjson": f"this is JSON with a record per line, as Labelbox writes; {_AS_COCO}",
    ".manifest": "this is SageMaker Ground Truth's manifest; import the PNG masks that it names",
}
# A file suffix, a pattern in the text, and the message.
_PATTERNS = (
    (".xml", r"<imagesize>|<pt>", "this is LabelMe's old XML; export as CVAT or COCO"),
    (".xml", r"<ASAP_Annotations", "this is ASAP's XML; convert it to GeoJSON with QuPath"),
    (".xml", r"<Vertex\s", "this is Aperio ImageScope's XML; convert it to GeoJSON with QuPath"),
    (".xml", r"<TrackMate\s", "this is TrackMate's XML; export a label image, and save as TIFF"),
    (".json", r'"shape_attributes"|"_via_settings"', f"this is VIA's own format; {_AS_COCO}"),
    (".csv", r"region_shape_attributes", f"this is VIA's own format; {_AS_COCO}"),
    (".json", r'"geometryType"', f"this is Supervisely's own format; {_AS_COCO} or as masks"),
    (".json", r'darwin-json|"slot_names"', f"this is V7's Darwin JSON; {_AS_COCO}"),
    (".json", r'"data_row"|"DataRow ID"', f"this is Labelbox's own format; {_AS_COCO}"),
    (".json", r'"label_hash"', f"this is Encord's own format; {_AS_COCO}"),
    (".json", r'(?s)"instances".*"classId"', f"this is SuperAnnotate's own format; {_AS_COCO}"),
    (".json", r'"poly2d"|"box2d"', "this is Scalabel's and BDD100K's JSON; convert it to COCO"),
    (".json", r'(?s)"asset".*"regions"', "this is VoTT's own format; export as Pascal VOC"),
    (".json", r'"_cls"\s*:\s*"', f"this is FiftyOne's own format; {_AS_COCO}"),
    (
        ".json",
        r'"items"\s*:|"dm_format_version"',
        "this is Datumaro's format; export as CVAT or COCO",
    ),
    (".csv", r"(?i)encoded_?pixels|rle_mask", f"tables of run lengths are not read; {_AS_MASKS}"),
    (".csv", r"^index,shape-type,", "these are napari's shapes; save them as a labels layer"),
    (".csv", r"(?i)\bxmin\b.*\bymin\b", f"tables of boxes are not read; {_AS_COCO} or YOLO"),
    (".txt", r"^\d+ \d{4,5} \d+ \d+ \d+ \S{4,}\s", "this is MOTS's text; import its PNG masks"),
    (".txt", r"^\d+,-?\d+(,-?[\d.]+){5,8}\s", "these are MOT's boxes; convert them to COCO"),
)


def other_tool_in(source: ImportSource) -> str:
    """Return a message that names a known format in the source, or an empty string."""
    for file in source.files:
        if cause := OTHER_SUFFIXES.get(file.suffix.lower()):
            return f"{file}: {cause}"
    causes = (cause for suffix, pattern, cause in _PATTERNS if source.has_text(suffix, pattern))
    return next((f"{source.path}: {cause}" for cause in causes), "")
