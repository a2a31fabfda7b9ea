"""The display settings of a project's photos, kept in one file beside the label files."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import length_part, quick_fingerprint
from divseg_engine.core.files.planes import file_of
from divseg_engine.imaging.display import Display
from divseg_engine.project.storage.store import DISPLAY_FILE, Store
from divseg_engine.project.storage.stored_json import Fields, dump, non_empty, reading

_FIELDS = {"photo", "content", "bands", "auto_levels", "brightness", "contrast"}
_ALL = ""  # in place of a photo's content


@dataclass(frozen=True)
class _StoredDisplays:
    # A photo's name and display by its `quick_fingerprint`, so that they follow it through renames.
    entries: dict[str, tuple[str, Display]] = field(default_factory=dict)
    lengths: frozenset[str] = frozenset()


class DisplayStore:
    """Reads and writes the settings, on any thread. It rereads the file when that has changed."""

    def __init__(self) -> None:
        self._known: tuple[object, _StoredDisplays] = None, _StoredDisplays()

    def display(self, store: Store, photo: Path) -> Display:
        settings, content, photo = self._current(store), _ALL, file_of(photo)
        with suppress(OSError):  # reported when the photo is read
            if settings.lengths and str(photo.stat().st_size) in settings.lengths:
                content = quick_fingerprint(photo)
        entry = settings.entries.get(content) or settings.entries.get(_ALL)
        return entry[1] if entry else Display()

    def set_for_all(self, store: Store, display: Display) -> None:
        """Replace the settings of all photos. Call it with the store locked."""
        self._read_for_change(store)
        _write(store, {_ALL: ("", display)} if display else {})

    def set_for_one(self, store: Store, name: str, photo: Path, display: Display) -> None:
        """Replace the settings of one photo, or of its stack. Call it with the store locked."""
        entries, content = self._read_for_change(store), quick_fingerprint(file_of(photo))
        entries[content] = name, display
        if display == entries.get(_ALL, ("", Display()))[1]:
            del entries[content]
        _write(store, entries)

    def _current(self, store: Store) -> _StoredDisplays:
        known, revision = self._known, store.revision(DISPLAY_FILE)
        if known[0] != revision:
            entries = {}
            # Photos are still shown, in their own way, if the file is damaged.
            with suppress(InputError):
                entries = _decode(store.read(DISPLAY_FILE), store)
            lengths = frozenset(map(length_part, entries.keys() - {_ALL}))
            self._known = known = revision, _StoredDisplays(entries, lengths)
        return known[1]

    def _read_for_change(self, store: Store) -> dict[str, tuple[str, Display]]:
        data = store.read(DISPLAY_FILE)
        try:
            return _decode(data, store)
        except InputError:
            store.back_up(DISPLAY_FILE, data or b"")
            return {}


def _write(store: Store, entries: dict[str, tuple[str, Display]]) -> None:
    trees = [
        non_empty(photo=_as_text(name), content=content, **vars(display))
        for content, (name, display) in sorted(entries.items(), key=lambda entry: entry[1][0])
    ]
    store.write(DISPLAY_FILE, dump({"displays": trees}) if trees else None)


def _as_text(name: str) -> str:
    return name.encode(errors="replace").decode()


def _decode(data: bytes | None, store: Store) -> dict[str, tuple[str, Display]]:
    if data is None:
        return {}
    with reading(data, store.folder / DISPLAY_FILE, {"displays"}) as file:
        entries = [Fields(tree, "a display", _FIELDS) for tree in file.required("displays", list)]
        return {e.get("content", _ALL): (e.get("photo", ""), _display(e)) for e in entries}


def _display(fields: Fields) -> Display:
    bands: list[Any] = fields.get("bands", [])
    tones = [fields.raw.get(key, 0.0) for key in ("brightness", "contrast")]
    if not all(type(value) in (int, float) for value in tones):
        raise fields.wrong("brightness", "a number, as must 'contrast'")
    return Display(tuple(bands), fields.get("auto_levels", False), *tones)
