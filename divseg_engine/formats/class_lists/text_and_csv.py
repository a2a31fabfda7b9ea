"""Parsing class lists with one class per line: names, VOC's labelmap, and tables."""

import csv
import io
import re
from dataclasses import dataclass

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import short_repr
from divseg_engine.formats.common.listed_class import (
    COLOUR_TITLE,
    NAME_TITLE,
    NUMBER_TITLE,
    PARENT_TITLE,
    ListedClass,
    class_name,
    class_number,
    colour_of,
    listed_class,
)

_LABELMAP_LINE = re.compile(r"([^:]+):\s*(\d{1,3}\s*,\s*\d{1,3}\s*,\s*\d{1,3})?\s*:.*")
_SEPARATOR = r"[\s,;:=|()\[\]]"
_NUMERIC = r"-?\d{1,10}(?:\.\d+)?(?:E[+-]\d\d)?|#[0-9a-fA-F]{6}(?:[0-9a-fA-F]{2})?"
_LEADING = re.compile(rf"[(\[]*({_NUMERIC})({_SEPARATOR}+)")
_TRAILING = re.compile(rf"({_SEPARATOR}{{1,12}})({_NUMERIC})[)\]]*$")
_CHANNEL_TITLE = re.compile(r"(?:(?:colou?r|rgb)[ _-]?)?(r|g|b)(?:ed|reen|lue)?", re.IGNORECASE)
_FILE_TITLE = re.compile(r"(file|image|img)[ _-]?(name|path|id)?|path", re.IGNORECASE)
_LONGEST_LINE = 400


@dataclass(frozen=True)
class _ParsedLine:
    """A name with the numbers and hex colours before and after it."""

    before: list[str]
    name: str
    after: list[str]


def from_lines(text: str) -> list[ListedClass]:
    """Parse a text file as a labelmap, a table, names with numbers, or else plain names."""
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    lines = [line for line in lines if not re.match(r"#(\s|#|$)|```", line)]
    plain = [line for line in lines if not line.startswith("#") or _LEADING.match(line)]
    if any(re.search(r'::"?$|:\d+,\d+,\d+:', line) for line in plain):
        return list(map(_labelmap_entry, plain))
    for rows in (_cells("\n".join(plain)), [line.split() for line in plain]):
        if (listed := _under_header(rows, fewest_titles=2)) is not None:
            return listed
    if plain[1:] and _is_header(plain[:1]) and all(map(str.isdecimal, plain[1:])):
        return from_table("\n".join(plain))
    return _from_numbered_lines(plain) or [ListedClass(class_name(line)) for line in lines]


def from_table(text: str) -> list[ListedClass]:
    """Parse a CSV or TSV file. Without a header, the columns are identified by position."""
    rows = _cells(re.sub(r"(?m)^```.*", "", text).lstrip("\n"))
    if (listed := _under_header(rows, fewest_titles=1)) is not None:
        return listed
    rows = [list(filter(None, row)) for row in rows if not re.match(r"#\s", row[0])]
    if all(len(row) == 1 for row in rows):
        return from_lines("\n".join(row[0] for row in rows))
    parsed = [_split("\t".join(row))[0] for row in rows]
    numerics = [len(row.before + row.after) for row in parsed]
    # The first row is a header with unknown titles. With only one numeric column, it could be a
    # damaged row instead.
    if numerics[0] == 0 and min(numerics[1:], default=0) > 1:
        parsed = parsed[1:]
    if not any("\t" in row.name for row in parsed) and (listed := _by_position(parsed)):
        return listed
    raise InputError("the table needs a header that calls one column 'name'")


def _labelmap_entry(line: str) -> ListedClass:
    if line.endswith('::"'):  # a spreadsheet has quoted its parts
        line = line.replace('"', "")
    if not (match := _LABELMAP_LINE.fullmatch(f"{line}:")):
        raise InputError(f"the line {short_repr(line)} is not of the form name:r,g,b::")
    return ListedClass(class_name(match[1]), None, colour_of(match[2]))


def _cells(text: str) -> list[list[str]]:
    """Split the text into rows of cells, at the delimiter that most lines have."""
    stated = re.match(r'"?sep=(.)"?\n', text)
    bare = re.sub(r'"[^"]*"|\([^()\n]*\)|\[[^\[\]\n]*\]', "", text).split("\n")
    delimiter = stated[1] if stated else max("\t;|,", key=lambda d: sum(d in x for x in bare))
    try:
        stream = io.StringIO(text[stated.end() if stated else 0 :])
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in reader if "".join(row).strip()]
    except (csv.Error, ValueError) as error:
        raise InputError(f"not a table ({error})") from error


def _is_header(cells: list[str], fewest_titles: int = 1) -> bool:
    kinds = [NAME_TITLE, NUMBER_TITLE, COLOUR_TITLE]
    kinds += [_CHANNEL_TITLE] if sum(bool(_CHANNEL_TITLE.fullmatch(x)) for x in cells) >= 3 else []
    known = [cell for cell in cells if any(kind.fullmatch(cell) for kind in kinds)]
    return len(known) >= fewest_titles and not any(re.fullmatch(_NUMERIC, cell) for cell in cells)


def _under_header(rows: list[list[str]], fewest_titles: int) -> list[ListedClass] | None:
    """Return the classes below the header, or None if there is none. Rows above it are a title."""
    for index, header in enumerate(rows):
        header = [re.sub(r"\s+", " ", cell) for cell in header]
        is_title = index + 1 < len(rows) and _is_header(rows[index + 1], 2)
        fewest = max(fewest_titles, 2 if is_title or (index and len(header) == 1) else 1)
        is_ids = len(header) == 1 and NUMBER_TITLE.fullmatch(header[0]) and fewest_titles == 1
        if is_ids or _is_header(header, fewest):
            body = [row for row in rows[index + 1 :] if row != rows[index]]
            columns = _Columns(header, [row + [""] * len(header) for row in body])
            return list(filter(None, map(columns.entry, body)))
        has_numbers = any(re.fullmatch(_NUMERIC, cell) for cell in header[1:])
        if has_numbers and len(header) == len(rows[-1]):
            break  # The table's body has begun.
    return None


class _Columns:
    """Finds the columns of a table that hold the name, the number, the colour and the parent."""

    def __init__(self, header: list[str], body: list[list[str]]) -> None:
        if any(map(_FILE_TITLE.fullmatch, header)):
            raise InputError("it lists files, not classes")
        self._width = len(header)
        if body:  # A column with no values says nothing, whatever its title.
            header = [x if any(row[n] for row in body) else "" for n, x in enumerate(header)]

        def titled(title: re.Pattern[str]) -> list[int]:
            return [n for n, cell in enumerate(header) if title.fullmatch(cell)]

        def is_numeric(column: int) -> bool:
            return 2 * sum(bool(re.fullmatch(_NUMERIC, row[column])) for row in body) > len(body)

        def is_distinct(column: int) -> bool:
            return len({row[column] for row in body} - {""}) == len(body)

        channels = {header[n].lower().split("_")[-1][0]: n for n in titled(_CHANNEL_TITLE)}
        self._colour = [channels[key] for key in "rgb"] if len(channels) == 3 else []
        self._colour = self._colour or titled(COLOUR_TITLE)[:1]
        # Beside `name`, a column called `class` or `label` may hold the numbers.
        names = sorted(
            titled(NAME_TITLE), key=lambda n: (is_numeric(n), "name" not in header[n].lower())
        )
        numbers = [n for n in titled(NUMBER_TITLE) if any(row[n][:1].isdigit() for row in body)]
        numbers += filter(is_numeric, names[1:])
        # Prefer the value in the mask to the id of the row.
        numbers.sort(key=lambda n: not re.search("pixel|val|gr[ae]y|png", header[n], re.IGNORECASE))
        others = [n for n in range(len(header)) if n not in self._colour and header[n]]
        texts = [n for n in others if not is_numeric(n) and is_distinct(n)]
        if names and is_numeric(names[0]) and not numbers and texts:
            names, numbers = texts, names
        if not (candidates := names or texts or numbers or others):
            raise InputError("the table needs a header that calls one column 'name'")
        self._name = candidates[0]
        self._number = numbers[0] if numbers else None
        self._parent = next(iter(titled(PARENT_TITLE)), None)

    def entry(self, row: list[str]) -> ListedClass | None:
        if re.match(r"#\s", row[0]):
            return None
        if len(self._colour) == 1 and (extra := len(row) - self._width) in (2, 3):
            first = self._colour[0]  # an unquoted r,g,b under one title
            after = first + extra + 1
            row = [*row[:first], ",".join(row[first:after]), *row[after:]]
        row = row + [""] * self._width
        written = ",".join(row[n] for n in self._colour)
        colour = colour_of(written)
        if colour is None and len(self._colour) == 3 and written != ",,":
            raise InputError(f"{short_repr(written)} is not a colour")
        number = None if self._number is None else row[self._number]
        name = class_number(number) if self._name == self._number else row[self._name]
        parent = None if self._parent is None else row[self._parent]
        return listed_class(name, number, colour, parent)


def _split(line: str) -> tuple[_ParsedLine, bool]:
    """Split a line into its name and numbers. Also return whether punctuation separates them."""
    before: list[str] = []
    after: list[str] = []
    separators = ""
    while len(line) < _LONGEST_LINE and (match := _LEADING.match(line)) and line[match.end() :]:
        before, separators, line = [*before, match[1]], separators + match[2], line[match.end() :]
    while len(line) < _LONGEST_LINE and (match := _TRAILING.search(line)) and match.start():
        after, separators, line = [match[2], *after], separators + match[1], line[: match.start()]
    return _ParsedLine(before, line.strip('"'), after), bool(separators.strip(" ()"))


def _from_numbered_lines(lines: list[str]) -> list[ListedClass] | None:
    """Return the classes, or None unless every line has a name with the same numeric fields."""
    if not lines:
        return None
    rows, punctuated = zip(*map(_split, lines), strict=True)
    if not (listed := _by_position(list(rows))):
        return None
    if all(punctuated) or listed[0].colour:
        return listed
    # With only a space between, "1 euro" and "type 2" are names.
    numbers, names = [item.number or 0 for item in listed], {item.name for item in listed}
    # Rows that are numbered from 0 or 1 with no gap may repeat a name.
    is_index = rows[0].before and numbers in ([*range(len(rows))], [*range(1, len(rows) + 1)])
    is_plain = len(names) > 1 and (is_index or len(names) == len(set(numbers)) == len(listed))
    counts = numbers == sorted(numbers) and (rows[0].before or numbers[-1] <= len(numbers))
    return listed if is_plain and (counts or any(item.is_background for item in listed)) else None


def _by_position(rows: list[_ParsedLine]) -> list[ListedClass] | None:
    """Return the classes of rows that have no header, or None if their layout is unknown."""
    before, after = (min(len(getattr(row, side)) for row in rows) for side in ("before", "after"))
    if before in (1, 4) and after < 3 and not any(x[0] == "#" for row in rows for x in row.after):
        after = 0  # as in `1: type 2`
    # A number that not every row has is part of the name.
    names = [
        " ".join([*row.before[before:], row.name, *row.after[: len(row.after) - after]])
        for row in rows
    ]
    numerics = [row.before[:before] + row.after[len(row.after) - after :] for row in rows]
    if (layout := _layout(list(zip(*numerics, strict=True)), before)) is None:
        return None
    number, colour = layout
    entries = (
        listed_class(
            name, None if number is None else row[number], colour_of(",".join(row[colour]))
        )
        for name, row in zip(names, numerics, strict=True)
    )
    return list(filter(None, entries))


def _layout(columns: list[tuple[str, ...]], before: int) -> tuple[int | None, slice] | None:
    """Return the column of the class number, and the columns of the colour.

    The first `before` columns precede the name.
    """
    hexes = [n for n, column in enumerate(columns) if column[0].startswith("#")]
    if hexes:
        number = next((n for n in range(len(columns)) if n not in hexes), None)
        return number, slice(hexes[0], hexes[0] + 1)
    if len(columns) in (1, 3):
        return (0, slice(0)) if len(columns) == 1 else (None, slice(3))
    if len(columns) < 4:
        return None
    if before == 1 or len(columns) > 4:
        return 0, slice(1, 4)
    # Four numbers are an id and a colour in either order, or a colour with its alpha.
    first, last = ([-1 if x[0] == "#" else float(x) for x in columns[n]] for n in (0, 3))
    if before == 3 or _counts_up(last) > _counts_up(first):
        return 3, slice(3)
    has_alpha = set(last) <= {0, 1, 255} and not _counts_up(first)
    return (None, slice(3)) if has_alpha else (0, slice(1, 4))


def _counts_up(numbers: list[float]) -> bool:
    return numbers[0] <= 1 and len(set(numbers)) == len(numbers) and max(numbers) < 2 * len(numbers)
