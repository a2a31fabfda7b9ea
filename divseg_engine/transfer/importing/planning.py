"""Reading one format's labels onto the project's photos, without writing to the project."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from functools import cache
from pathlib import Path, PurePath

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import fingerprint
from divseg_engine.core.files.names import folded, folder_names
from divseg_engine.core.report import Report
from divseg_engine.core.tasks import Progress, check_cancelled
from divseg_engine.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.common.subsets import subset_named, train_class_folders
from divseg_engine.formats.reading import (
    FoundObject,
    LabelCollector,
    PhotoEntry,
    storable_by_format,
)
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.labels.photo_labels import SUBSETS, PhotoLabels
from divseg_engine.project.photo_index import PhotoAbsent
from divseg_engine.project.project import Project
from divseg_engine.project.storage.undo_records import Origin
from divseg_engine.transfer.importing.changes import Changes
from divseg_engine.transfer.importing.photo_matching import Pairing, PhotoMatcher, Pictures
from divseg_engine.transfer.importing.plan import (
    ImportPlan,
    NothingImported,
    PlannedObject,
    PlannedPhoto,
)
from divseg_engine.transfer.importing.plausibility import check_plan
from divseg_engine.transfer.importing.records import ImportHistory

Claims = list[tuple[Pairing, PhotoEntry]]


class Planner:
    def __init__(
        self,
        project: Project,
        options: ImportOptions,
        source: ImportSource,
        scratch: Callable[[], Path],
    ) -> None:
        self._project, self._options, self._source, self._scratch = (
            project,
            options,
            source,
            scratch,
        )
        self._parsed = FORMATS[options.format].load_reader().read(source, options)
        self._plan = ImportPlan(
            options,
            [],
            self._parsed.classes,
            self._parsed.notes,
            self._parsed.skipped,
            self._parsed.not_taken,
        )
        self._notes: Counter[str] = Counter()
        masks, own = set(self._parsed.mask_files), set(source.photos)
        photos = [p.relative_to(project.folder).as_posix() for p in source.photos if p not in masks]
        self._matcher = PhotoMatcher(
            project.folder, photos, by_name=options.as_is, cancel=source.cancel
        )
        self._pictures = Pictures(
            file for file in source.files if file not in masks and file not in own
        )
        entries = self._parsed.entries
        self._class_folders = train_class_folders(entry.file for entry in entries)
        self._class_folders |= train_class_folders(filter(None, map(first_reference, entries)))
        self._class_folders |= train_class_folders(filter(None, map(self._pictures.of, entries)))
        self._adds_photos = options.with_photos or (source.archive is not None and not photos)
        # Photos to add, by folded name: the name, where each is now, and the file that holds it.
        self._new: dict[str, tuple[str, Path, Path]] = {}
        self._fingerprint = cache(fingerprint)
        # Photos of which an entry was skipped as a whole.
        self._failed: set[str] = set()

    def plan(self, progress: Progress | None) -> ImportPlan:
        by_photo: dict[str, Claims] = defaultdict(list)
        for entry in self._parsed.entries:
            check_cancelled(self._source.cancel)
            try:
                pairing = self._pair(entry)
                by_photo[pairing.photo].append((pairing, entry))
            except InputError as error:
                self._skip(entry, error)
        for done, (photo, claims) in enumerate(by_photo.items(), 1):
            check_cancelled(self._source.cancel)
            try:
                self._add(photo, self._settle(photo, claims))
            except InputError as error:
                self._skip(claims[0][1], error)
            if progress:
                progress(done, len(by_photo))
        return self._finish()

    def _pair(self, entry: PhotoEntry) -> Pairing:
        picture = self._unpack(entry) if entry.embedded_photo else self._pictures.of(entry)
        try:
            pairing = self._matcher.find(entry, picture)
        except PhotoAbsent as error:
            if picture and (entry.embedded_photo or self._adds_photos):
                return Pairing(self._adopt(entry, picture), ())
            if picture:
                raise InputError(f"{error}; --with-photos copies it there") from error
            raise
        if picture and entry.embedded_photo:
            picture.unlink()
        return pairing

    def _unpack(self, entry: PhotoEntry) -> Path:
        assert entry.embedded_photo
        path = self._scratch() / f"embedded-{len(self._new)}"
        path.write_bytes(entry.embedded_photo())
        return path

    def _adopt(self, entry: PhotoEntry, picture: Path) -> str:
        """Name a photo that the folder lacks. No path from inside a file is used."""
        if entry.embedded_photo:
            with open_image(picture, "its embedded photo") as image:
                kind = re.sub("jpeg$|mpo$", "jpg", image.format.lower())
            name = f"{folder_names({0: entry.file.stem}, ())[0]}.{kind}"
            if folded(name) in self._new:
                name = f"{Path(name).stem}_{len(self._new)}.{kind}"
            origin = entry.file
        else:
            name, origin = picture.relative_to(self._source.folder).as_posix(), picture
        path = self._project.photo_path(name)
        if path.exists() or path.is_symlink() or self._new.get(folded(name), (name,))[0] != name:
            raise InputError(f"its photo would replace {path}")
        origin = self._options.source.resolve() if self._source.archive else origin
        self._new[folded(name)] = name, picture, origin
        return name

    def _settle(self, photo: str, claims: Claims) -> Claims:
        """Of the entries that claim one photo, those that really are for it."""
        top = max(pairing.score for pairing, _ in claims)
        layers = Counter(entry.layer for pairing, entry in claims if pairing.score == top)
        chosen = []
        for pairing, entry in claims:
            if pairing.score < top:
                self._skip(entry, f"other labels fit the path of {photo} better")
            elif layers[entry.layer] > 1:
                self._skip(entry, f"other labels claim {photo} too; import them one at a time")
                self._failed.add(photo)
            else:
                chosen.append((pairing, entry))
        return chosen

    def _add(self, name: str, claims: Claims) -> None:
        """`claims` is empty if the photo's entries were all skipped."""
        _, path, origin = self._new.get(folded(name)) or (
            name,
            self._project.photo_path(name),
            None,
        )
        photo = Photo(path)
        revision, header = photo.revision(), photo.header()
        drawn: list[tuple[PhotoEntry, LabelCollector]] = []
        notes = set()
        for pairing, entry in claims:
            collector = LabelCollector(
                self._project.photo_path(name),
                header.shape,
                header.orientation,
                pairing.copy_shape,
                self._options.boxes,
            )
            try:
                entry.draw(collector)
            except InputError as error:
                self._skip(entry, error)
                self._failed.add(name)
                continue
            drawn.append((entry, collector))
            self._plan.not_taken.update(collector.not_taken)
            for reason in collector.skipped:
                self._skip(entry, reason)
            notes |= collector.notes | pairing.notes
        if origin and not drawn:
            return
        blank = PhotoLabels(header.width, header.height, photo.fingerprint())
        collectors = [collector for _, collector in drawn]
        complete = name not in self._failed and all(collector.complete for collector in collectors)
        planned = PlannedPhoto(name, photo, revision, blank, _objects_on(collectors), complete)
        if origin:
            planned.origin = Origin(str(origin), self._fingerprint(origin))
            notes.add("A photo that the folder lacked came with its labels, and is added to it")
        if drawn:
            self._take_facts(planned, drawn)
        if problem := self._project.load(name, blank).problem:
            raise problem
        self._plan.photos.append(planned)
        self._notes.update(sorted(notes))

    def _take_facts(
        self, photo: PlannedPhoto, drawn: list[tuple[PhotoEntry, LabelCollector]]
    ) -> None:
        """Set what the entries say of the photo as a whole."""
        collectors = [collector for _, collector in drawn]
        # An export holds a photo with no object only if it is done.
        is_own_empty = not photo.objects and all(self._source.wrote(x.file) for x, _ in drawn)
        photo.finished = is_own_empty or all(collector.finished for collector in collectors)
        if void := Mask.union(
            (x for collector in collectors for x in collector.voids), photo.blank.shape
        ):
            photo.void = void.to_rle()
        for collector in collectors:
            photo.imported |= storable_by_format(collector.imported, self._plan.not_taken)
        stated = [subset for entry, _ in drawn if (subset := subset_named(entry.subset))]
        subsets = stated or [subset for x in drawn if (subset := self._subset_by_name(*x))]
        # If entries disagree, the photo stays out of training.
        photo.subset = max(subsets, key=SUBSETS.index, default="")

    def _subset_by_name(self, entry: PhotoEntry, collector: LabelCollector) -> str:
        scored = [item.properties.score is not None for item in collector.objects]
        if scored and all(scored) and not self._source.wrote(entry.file):
            return ""  # a model's results lie in folders such as `runs/val2`, whatever they are of
        picture = self._pictures.of(entry)
        return subset_from_names(
            entry, picture, self._source, self._project.folder, self._class_folders
        )

    def _compare(self) -> None:
        """Find what the project has of each photo already."""
        plan = self._plan
        changes = Changes(
            plan, plan.classes_after(self._project.classes), ImportHistory(self._project)
        )
        for photo in plan.photos:
            check_cancelled(self._source.cancel)
            labels = self._project.load(photo.name, photo.blank).labels
            coming = photo.coming(changes.class_ids.__getitem__)
            for source, match in changes.compare(photo, labels, coming).items():
                if (key := photo.objects[source].track) and match.item.track:
                    plan.known_tracks.setdefault(key, match.item.track)

    def _skip(self, entry: PhotoEntry, cause: InputError | str) -> None:
        reason = str(cause).removeprefix(f"{entry.file}: ")
        line = ": ".join(filter(None, (str(entry.file), entry.name_in_file, reason)))
        if isinstance(cause, ImportRefused):
            raise ImportRefused(line) from cause
        self._plan.skipped.append(line)

    def _finish(self) -> ImportPlan:
        plan, counts = self._plan, Report()
        has_content = any(photo.objects or photo.void for photo in plan.photos)
        if not plan.photos or (plan.skipped and not has_content):
            title = FORMATS[self._options.format].title
            raise NothingImported(
                plan.skipped or [f"{self._source.path}: no {title} labels are here"]
            )
        counts.note_counts(self._notes, "photo")
        plan.notes += counts.notes
        check_plan(plan, trusted=self._options.as_is or self._source.is_own_export)
        self._compare()
        return plan


def _objects_on(collectors: list[LabelCollector]) -> list[PlannedObject]:
    """Return the objects of all sheets. One that several of them hold counts once."""
    objects: list[FoundObject] = []
    seen: set[tuple[str, Mask, bool]] = set()
    for collector in collectors:
        keys = [(x.class_name, x.mask, x.properties.is_draft) for x in collector.objects]
        objects += [x for x, key in zip(collector.objects, keys, strict=True) if key not in seen]
        seen.update(keys)
    return [
        PlannedObject(x.class_name, x.mask.to_rle(), x.mask.area, x.properties) for x in objects
    ]


def subset_from_names(
    entry: PhotoEntry,
    picture: Path | None,
    source: ImportSource,
    project_folder: Path,
    class_folders: Collection[PurePath],
) -> str:
    """Return the subset that the nearest name stands for, or an empty string.

    `picture` is the photo's copy that came with the labels. `class_folders` name no subset.
    """
    if entry.name_in_file:  # the file holds many photos, so it is not named after one
        named = set(filter(None, map(subset_named, file_names.words(entry.file.stem))))
        if len(named) == 1:
            return named.pop()
    for path in filter(None, (entry.file, first_reference(entry), picture)):
        for folder in _folders(path, source, project_folder):
            if folder not in class_folders and (subset := subset_named(folder.name)):
                return subset
    return ""


def first_reference(entry: PhotoEntry) -> Path | None:
    return Path(entry.references[0].replace("\\", "/")) if entry.references else None


def _folders(path: Path, source: ImportSource, project_folder: Path) -> Iterator[Path]:
    """Yield the nearest first. A folder that holds the whole project says nothing of a split."""
    if not path.is_absolute():
        yield from path.parents
        return
    for folder in source.folders_above(path.parent, 1):
        if not project_folder.is_relative_to(folder):
            yield folder
