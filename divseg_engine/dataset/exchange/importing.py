"""Adding another tool's labels to a project."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from divseg_engine.dataset.exchange.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.dataset.exchange.formats.reading import FoundObject, PhotoEntry, Sheet, Source
from divseg_engine.dataset.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.dataset.project.photo_index import Match, PhotoAbsent, PhotoIndex
from divseg_engine.dataset.project.project import Project
from divseg_engine.errors import InputError
from divseg_engine.files.atomic import write_atomic
from divseg_engine.files.names import folder_names
from divseg_engine.images.image_file import open_image
from divseg_engine.masks.mask import Mask
from divseg_engine.report import Report, counted
from divseg_engine.tasks import CancelToken, Progress, check_cancelled

# Two masks of one class with this IoU are one object, which a lossy format has touched.
_SAME_OBJECT_IOU = 0.9


def import_labels(
    project: Project,
    options: ImportOptions,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Report:
    """Add the labels photo by photo. A cancelled import keeps the photos that it has finished."""
    if not options.source.exists():
        raise InputError(f"{options.source}: no such file or folder")
    read = FORMATS[options.format].load_reader()
    source = read(replace(options, source=options.source.resolve()))
    run = _Import(project, options, source)
    by_photo = run.match_photos(cancel)
    for done, (photo, entries) in enumerate(by_photo.items(), 1):
        check_cancelled(cancel)
        run.add(photo, entries)
        if progress:
            progress(done, len(by_photo))
    return run.finish()


class _Import:
    def __init__(self, project: Project, options: ImportOptions, source: Source) -> None:
        self._project, self._options, self._source = project, options, source
        self._report = Report(notes=list(source.notes), skipped=list(source.skipped))
        self._notes: Counter[str] = Counter()
        self._class_ids: dict[str, int] = {}
        self._stored: set[str] = set()
        self._added = self._known = 0

    def match_photos(self, cancel: CancelToken | None) -> dict[str, list[PhotoEntry]]:
        folder, masks = self._project.folder.resolve(), set(self._source.mask_files)
        photos = [name for name in self._project.photos() if folder / name not in masks]
        index = PhotoIndex(folder, photos)
        claims = defaultdict(list)
        for entry in self._source.entries:
            check_cancelled(cancel)
            try:
                match = self._find(index, entry)
                claims[match.photo].append((match.score, entry))
            except InputError as error:
                self._skip(entry, str(error))
        chosen = {photo: self._settle(photo, rivals) for photo, rivals in claims.items()}
        return {photo: entries for photo, entries in chosen.items() if entries}

    def _find(self, index: PhotoIndex, entry: PhotoEntry) -> Match:
        try:
            return index.find(entry.references)
        except PhotoAbsent:
            if entry.embedded_photo is None:
                raise
            return Match(self._unpack(entry.file, entry.embedded_photo()), ())

    def _unpack(self, file: Path, content: bytes) -> str:
        """Save an embedded photo under its file's name. No path from inside the file is used."""
        with open_image(content, "its embedded photo") as photo:
            kind = str(photo.pillow.format if photo.pillow else "TIFF").lower()
        name = f"{folder_names({0: file.stem}, ())[0]}.{re.sub('jpeg$', 'jpg', kind)}"
        path = self._project.photo_path(name)
        try:
            if not path.exists():
                write_atomic(path, content)
            elif path.read_bytes() != content:
                raise InputError(f"its embedded photo would replace {path}")
        except OSError as error:
            raise InputError(f"its embedded photo could not be saved: {error.strerror}") from error
        self._notes["A photo that was only embedded in its file was saved in the folder"] += 1
        return name

    def _settle(
        self, photo: str, rivals: list[tuple[tuple[int, ...], PhotoEntry]]
    ) -> list[PhotoEntry]:
        """Of the entries that claim one photo, those that really are for it."""
        top = max(score for score, _ in rivals)
        layers = Counter(entry.layer for score, entry in rivals if score == top)
        chosen = []
        for score, entry in rivals:
            if score < top:
                self._skip(entry, f"other labels fit the path of {photo} better")
            elif layers[entry.layer] > 1:
                self._skip(entry, f"other labels claim {photo} too; import them one at a time")
            else:
                chosen.append(entry)
        return chosen

    def add(self, photo: str, entries: list[PhotoEntry]) -> None:
        for entry in entries:
            try:
                sheet = self._draw(photo, entry)
                if sheet.objects or not sheet.skipped:
                    self._store(photo, sheet)
            except InputError as error:
                self._skip(entry, str(error))

    def _draw(self, photo: str, entry: PhotoEntry) -> Sheet:
        header = self._project.photo(photo).header()
        sheet = Sheet(self._project.photo_path(photo), header.shape, header.orientation)
        entry.draw(sheet)
        for reason in sheet.skipped:
            self._skip(entry, reason)
        return sheet

    def _store(self, photo: str, sheet: Sheet) -> None:
        self._ensure_classes(sheet.objects)
        objects = [
            LabelObject(0, self._class_ids[item.class_name], item.mask, crowd=item.crowd)
            for item in sheet.objects
        ]
        fresh: list[LabelObject] = []

        def change(labels: PhotoLabels) -> PhotoLabels:
            fresh[:] = _not_yet_in(labels, objects)
            added = (replace(item, id=number) for number, item in enumerate(fresh, labels.next_id))
            empty = not (objects or labels.objects or labels.unfinished or labels.done)
            if empty:
                sheet.notes.add("Photos that are listed with no object were marked done")
            done = labels.done or empty or self._options.mark_done
            return replace(labels, objects=(*labels.objects, *added), done=done)

        self._project.update(photo, change)
        self._stored.add(photo)
        self._added += len(fresh)
        self._known += len(objects) - len(fresh)
        self._notes.update(sorted(sheet.notes))

    def _ensure_classes(self, objects: list[FoundObject]) -> None:
        # The source's whole list comes first, so that its order and numbers carry over.
        listed = [] if self._class_ids else self._source.classes
        names = [item.name for item in listed]
        names += [item.class_name for item in objects if item.class_name not in self._class_ids]
        if names:
            colours = {item.name: item.colour for item in listed if item.colour}
            ids = {item.name: item.number for item in listed if item.number is not None}
            if min(ids.values(), default=1) < 1:  # ours start at 1, so keep only their order
                ids = {}
            self._class_ids |= self._project.ensure_classes(names, colours, ids)

    def _skip(self, entry: PhotoEntry, reason: str) -> None:
        reason = reason.removeprefix(f"{entry.file}: ")
        self._report.skipped.append(": ".join(filter(None, (str(entry.file), entry.place, reason))))

    def finish(self) -> Report:
        report = self._report
        if not self._stored:
            raise NothingImported(self._options, report.skipped)
        amounts = f"{counted(self._added, 'object')} for {counted(len(self._stored), 'photo')}"
        report.headline = f"Imported {amounts} from {self._options.source}"
        report.note_counts(
            Counter({"Already in the project, and not added again": self._known}), "object"
        )
        report.note_counts(self._notes, "photo")
        return report


class NothingImported(InputError):
    """The message gives the first reason, and `report` all of them if there are several."""

    def __init__(self, options: ImportOptions, skipped: list[str]) -> None:
        self.report = Report("Imported nothing", skipped=skipped) if len(skipped) > 1 else None
        if not skipped:
            super().__init__(
                f"{options.source}: no {FORMATS[options.format].title} labels are here"
            )
        elif len(skipped) == 1:
            super().__init__(skipped[0])
        else:
            super().__init__(f"{skipped[0]} (nothing was imported; {len(skipped):,} were skipped)")


def _not_yet_in(labels: PhotoLabels, objects: list[LabelObject]) -> list[LabelObject]:
    """Each object that is there stands for one that comes, even if it has been edited since."""
    present = dict(enumerate(labels.accepted))
    for same in (_equal, _edited, _alike):
        fresh = []
        for item in objects:
            twin = next((key for key, other in present.items() if same(item, other)), None)
            if twin is None:
                fresh.append(item)
            else:
                del present[twin]
        objects = fresh
    return objects


def _equal(item: LabelObject, other: LabelObject) -> bool:
    return item.class_id == other.class_id and _same_pixels(item.mask, other.mask)


def _edited(item: LabelObject, other: LabelObject) -> bool:
    """Whether the other is this object, refined or put in another class."""
    return any(_same_pixels(item.mask, mask) for mask in (other.mask, other.drawing.base) if mask)


def _alike(item: LabelObject, other: LabelObject) -> bool:
    small, large = sorted((item.mask.area, other.mask.area))
    if item.class_id != other.class_id or small < _SAME_OBJECT_IOU * large:
        return False
    shared = (item.mask & other.mask).area
    return shared >= _SAME_OBJECT_IOU * (small + large - shared)


def _same_pixels(first: Mask, second: Mask) -> bool:
    return first.box == second.box and first == second
