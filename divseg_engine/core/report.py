"""What an export, an import or a batch run tells the user at its end."""

import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

_MAX_QUOTED = 3


@dataclass
class Report:
    """A headline, and lists of lines that are shown under their own titles."""

    headline: str = ""
    # Each class with its counts, and a sample of the photos with theirs.
    classes: list[str] = field(default_factory=list)
    photos: list[str] = field(default_factory=list)
    # Where an import's file and the project disagree.
    conflicts: list[str] = field(default_factory=list)
    # Losses that a format forced, and assumptions that the user should know of.
    notes: list[str] = field(default_factory=list)
    renamed: list[str] = field(default_factory=list)
    # Labelled photos that an export does not hold by design, each with its reason.
    left_out: list[str] = field(default_factory=list)
    # What an undo leaves, because someone has worked on it.
    kept: list[str] = field(default_factory=list)
    # What an import found in its files but cannot store, each kind with its count.
    not_taken: list[str] = field(default_factory=list)
    # Each names its file and its reason.
    skipped: list[str] = field(default_factory=list)

    def note_counts(self, counts: Mapping[str, int], noun: str) -> None:
        """Add a note for each text whose count is not 0, with that count."""
        self.notes += [f"{text} ({counted(n, noun)})." for text, n in counts.items() if n]

    def sections(self) -> dict[str, list[str]]:
        """Return the lists that are not empty, by title."""
        lists = {
            "Classes": self.classes,
            "Sample photos": self.photos,
            "Conflicts": self.conflicts,
            "Notes": self.notes,
            "Renamed": self.renamed,
            "Left out": self.left_out,
            "Kept": self.kept,
            "Not imported": self.not_taken,
            "Skipped": self.skipped,
        }
        return {title: lines for title, lines in lists.items() if lines}

    def lines(self) -> list[str]:
        lines = [self.headline]
        for title, items in self.sections().items():
            lines += [f"{title}:", *(f"  {item}" for item in items)]
        return list(map(one_line, lines))


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 photo" or "2,000 boxes"."""
    ending = "es" if noun.endswith(("s", "x")) else "s"
    return f"{number:,} {noun}{'' if number == 1 else ending}"


def quoted_names(names: Sequence[str], conjunction: str = "and") -> str:
    """Return text like "“cat”, “dog” and “cup”". Of a long list, only the first few are named."""
    shown = [f"“{name}”" for name in names[:_MAX_QUOTED]]
    if len(names) > _MAX_QUOTED:
        shown[-1] = f"{len(names) - _MAX_QUOTED + 1:,} more"
    return f" {conjunction} ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def over_limit(amount: int, limit: int, unit: str, per_unit: int = 1) -> str:
    """Return text like "300.02 MB; the limit is 300 MB", with enough decimals to differ."""
    for decimals in range(len(str(per_unit)) + 1):
        found, most = (f"{each / per_unit:,.{decimals}f}" for each in (amount, limit))
        if found != most:
            break
    return f"{found} {unit}; the limit is {most.removesuffix('.' + '0' * decimals)} {unit}"


def short_repr(value: Any) -> str:
    """Return the `repr` of a value from a file, shortened to fit in a message."""
    return reprlib.repr(value)


def one_line(text: str) -> str:
    """Escape line breaks, control characters and broken Unicode, which file names may hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text)
