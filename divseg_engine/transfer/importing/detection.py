"""Detecting which formats the source of an import holds."""

from divseg_engine.core.errors import InputError
from divseg_engine.formats.catalogue import FORMATS, IMPORT_FORMATS, ImportOptions
from divseg_engine.formats.common.decoding import load_json
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.voc import boxes as voc_boxes
from divseg_engine.imaging.other_files import other_format_in
from divseg_engine.transfer.importing.other_tools import other_tool_in

# Sources that lack a part or an option: a file suffix, a pattern in the text, and the message.
_INCOMPLETE = (
    (".yaml", r"(?m)^(names|nc):", "it has a YOLO dataset's YAML file, and no label files"),
    (
        ".xml",
        r"<bndbox>",
        "these Pascal VOC files hold boxes, and a box is not a mask; --boxes makes drafts of them",
    ),
    (".json", r'"imgHeight"', "these are Cityscapes' polygons; import the PNG masks beside them"),
)


def formats_in(source: ImportSource, *, boxes: bool = False) -> list[str]:
    """Return the detected formats in the catalogue's order, but with mask formats last.

    Masks are often only renderings of the other labels.
    """
    found = [name for name in IMPORT_FORMATS if FORMATS[name].load_reader().recognise(source)]
    if boxes and "voc" not in found and voc_boxes.recognise(source):
        found = sorted([*found, "voc"], key=IMPORT_FORMATS.index)
    found.sort(key=lambda name: FORMATS[name].is_raster)
    # VOC masks are also recognised as PNG masks, so only the first mask format counts.
    return [name for n, name in enumerate(found) if not (n and FORMATS[found[n - 1]].is_raster)]


def why_nothing(source: ImportSource, options: ImportOptions) -> InputError:
    """Return the most helpful error for a source in which no format was detected."""
    for suffix, pattern, cause in _INCOMPLETE:
        if source.has_text(suffix, pattern):
            return InputError(f"{source.path}: {cause}")
    if cause := other_tool_in(source) or other_format_in(source.path):
        return InputError(cause)
    texts = [file for file in source.files if file.suffix.lower() in (".json", ".geojson")]
    try:
        for file in texts[:1]:
            load_json(file, encoding=options.encoding)
    except InputError as error:
        return error
    if archives := [file for file in source.files if file.suffix.lower() == ".zip"]:
        advice = "unpack it first" if source.archive else "name it with --from"
        return InputError(f"{archives[0]}: an archive inside is not opened; {advice}")
    titles = ", ".join(FORMATS[name].title for name in IMPORT_FORMATS)
    return InputError(f"{source.path}: no labels were found here ({titles})")
