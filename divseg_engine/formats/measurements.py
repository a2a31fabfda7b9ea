"""Writing two tables: a row for each object, and a row for each photo and class."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from io import StringIO

from divseg_engine.core.report import counted, one_line
from divseg_engine.formats.writing import (
    Dataset,
    EncodedSample,
    OutputFolder,
    Sample,
    Writer,
)
from divseg_engine.imaging.band_values import read_band_values
from divseg_engine.imaging.calibration import METRES_PER_UNIT, PixelSize
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.measurements import measure, touches_border
from divseg_engine.imaging.masks.occlusion import visible_parts
from divseg_engine.imaging.photo_traits import PhotoTraits
from divseg_engine.project.labels.photo_labels import paint_order

OBJECTS_FILE, SUMMARY_FILE = "measurements.csv", "summary.csv"

Cell = str | float | None
Row = dict[str, Cell]

# What a spreadsheet would take for a formula, or would change as a number or a date.
_MISREAD = re.compile(r"\s*[=+@＝＋－＠-].*|(?!(0|[1-9]\d{0,14})$)\d[\d.,:/%eE -]*")
_SIGNIFICANT_DIGITS = 10
# The lengths and the areas get a second column in a real unit.
_LENGTHS = (
    *("perimeter", "centroid_x", "centroid_y", "box_x", "box_y", "box_width", "box_height"),
    *("major_axis", "minor_axis"),
)
_AREAS = "area", "visible_area"
_FLAGS = "touches_border", "crowd", "draft"
_OBJECT_COLUMNS = "photo", "id", "class", "track", "area", *_LENGTHS, "visible_area", *_FLAGS
_SUMMARY_COLUMNS = "photo", "class", "count", "area", "area_fraction", "crowds", "done"


class MeasurementsWriter(Writer):
    holds_tracks = marks_drafts = True
    keeps_stems = False

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self._separator = ";" if dataset.style == "semicolon" else ","
        self._unit, self._unfinished_photos = "", 0
        self._columns: dict[str, list[str]] = {}

    def scan_headers(self, photos: Sequence[PhotoTraits]) -> None:
        """Choose the columns. All rows have one unit, so that a column can be added up."""
        sizes = filter(None, (self.dataset.pixel_size or x.pixel_size for x in photos))
        self._unit = min((x.unit for x in sizes), key=METRES_PER_UNIT.__getitem__, default="")
        means = dict.fromkeys(_mean_column(band) for traits in photos for band in traits.bands)
        shared = ["frame", "seconds"] if self.dataset.last_track else []
        shared += ["subset"] if self.dataset.split else []
        shared += [self._real("pixel_width"), self._real("pixel_height")] if self._unit else []
        self._columns = {
            OBJECTS_FILE: [*self._with_real(_OBJECT_COLUMNS), *means, *shared],
            SUMMARY_FILE: [*self._with_real(_SUMMARY_COLUMNS), *shared],
        }

    def photo_note(self, traits: PhotoTraits) -> str:
        given, stated = self.dataset.pixel_size, traits.pixel_size
        if given and stated and str(stated.in_unit(given.unit)) != str(given):
            return f"A pixel counts as {given}, although the file states another size"
        if given:
            return f"A pixel counts as {given}"
        if stated:
            return f"Lengths are also in {self._unit}, from the pixel size that the file states"
        return "The file states no pixel size, so lengths are in pixels; --pixel-size sets one"

    def encode(self, sample: Sample) -> EncodedSample:
        size = self.dataset.pixel_size or PhotoTraits.read(sample.photo).pixel_size
        size = size.in_unit(self._unit) if size and self._unit else None
        shared: Row = {"photo": sample.name, "subset": sample.subset}
        if sample.frame:
            shared |= {"frame": sample.frame.index, "seconds": sample.frame.seconds}
        if size:
            shared[self._real("pixel_width")] = size.width
            shared[self._real("pixel_height")] = size.height
        tables = {
            OBJECTS_FILE: self._object_rows(sample, size),
            SUMMARY_FILE: self._class_rows(sample, size),
        }
        encoded = EncodedSample()
        for name, rows in tables.items():
            cells = (map((shared | row).get, self._columns[name]) for row in rows)
            encoded.files[name] = self._lines(cells).encode()
        encoded.lose_attributes(sample)
        return encoded

    def add(self, sample: Sample, encoded: EncodedSample) -> None:
        if not self.stems:  # The first photo brings the headers.
            for name, columns in self._columns.items():
                # Without a byte-order mark, Excel reads the system's own encoding.
                self.folder.write(name, f"{self._separator.join(columns)}\r\n".encode("utf-8-sig"))
        super().add(sample, encoded)
        self._unfinished_photos += not sample.is_done

    def finish(self) -> None:
        if self._unfinished_photos:
            self.notes.append(
                "Photos that are not marked done may lack objects, so their counts may be too low "
                f"({counted(self._unfinished_photos, 'photo')})."
            )

    def _object_rows(self, sample: Sample, size: PixelSize | None) -> Iterator[Row]:
        if not sample.objects:
            return
        bands, layers = read_band_values(sample.photo), paint_order(sample.objects)
        parts = visible_parts([item.mask for item in layers])
        visible = {item.id: part.area for item, part in zip(layers, parts, strict=True)}
        for item in sorted(sample.objects, key=lambda item: item.id):
            row: Row = {"id": item.id, "class": self.names[item.class_id], "track": item.track}
            row |= measure(item.mask)._asdict() | self._area("visible_area", visible[item.id], size)
            if size:
                real = measure(item.mask, size.width, size.height)._asdict()
                row |= {self._real(name): value for name, value in real.items()}
            row |= zip(map(_mean_column, bands.names), bands.means(item.mask), strict=True)
            flags = touches_border(item.mask), item.crowd, item.draft
            row |= zip(_FLAGS, map(int, flags), strict=True)
            yield row

    def _class_rows(self, sample: Sample, size: PixelSize | None) -> Iterator[Row]:
        """Yield a row for every class, since a count of 0 is a result too."""
        by_class = defaultdict(list)
        for item in sample.objects:
            by_class[item.class_id].append(item)
        labelled = sample.shape[0] * sample.shape[1] - (sample.void.area if sample.void else 0)
        for class_id, name in self.names.items():
            objects = by_class[class_id]
            area = Mask.union((item.mask for item in objects), sample.shape).area
            crowds = sum(item.crowd for item in objects)
            row: Row = {"class": name, "count": len(objects) - crowds, "crowds": crowds}
            row["done"] = int(sample.is_done)
            row["area_fraction"] = area / labelled if labelled else None
            yield row | self._area("area", area, size)

    def _area(self, column: str, pixels: int, size: PixelSize | None) -> Row:
        real: Row = {self._real(column): pixels * size.width * size.height} if size else {}
        return {column: pixels, **real}

    def _real(self, column: str) -> str:
        """Return the column's name in the real unit, in ASCII, such as `area_um2`."""
        return f"{column}_{self._unit.replace('µ', 'u')}{'2' if column in _AREAS else ''}"

    def _with_real(self, columns: Iterable[str]) -> Iterator[str]:
        for column in columns:
            yield column
            if self._unit and column in (*_AREAS, *_LENGTHS):
                yield self._real(column)

    def _lines(self, rows: Iterable[Iterable[Cell]]) -> str:
        """Return CSV in which all text is quoted, since spreadsheets try several separators."""
        text, has_decimal_comma = StringIO(), self._separator == ";"
        writer = csv.writer(text, delimiter=self._separator, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([_written(cell, has_decimal_comma) for cell in row] for row in rows)
        return text.getvalue()


def _mean_column(band: str) -> str:
    return "mean_" + re.sub(r"\W+", "_", band.lower())


def _written(cell: Cell, has_decimal_comma: bool) -> Cell:
    if isinstance(cell, str):
        text = one_line(cell)
        return f"'{text}" if _MISREAD.fullmatch(text) else text
    if isinstance(cell, float):
        text = f"{cell:.{_SIGNIFICANT_DIGITS}g}"
        return text.replace(".", ",") if has_decimal_comma else float(text)
    return cell
