"""Reading one format's labels onto the project's photos, without writing to the project."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache
from pathlib import Path, PurePath

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import fingerprint
from divseg_engine.core.files.names import folded, folder_names
from divseg_engine.core.files.planes import file_of, plane_at
from divseg_engine.core.files.text import MEGABYTE, over_megabytes
from divseg_engine.core.report import Report
from divseg_engine.core.tasks import Progress, check_cancelled
from divseg_engine.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.common.subsets import subset_named
from divseg_engine.formats.reading import (
    FoundObject,
    LabelCollector,
    PhotoEntry,
    storable_by_format,
)
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.stacks import stack_shape
from divseg_engine.project.labels.photo_labels import SUBSETS, PhotoLabels
from divseg_engine.project.photo_index import PhotoAbsent
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import Origin
from divseg_engine.transfer.importing.changes import ImportMerger
from divseg_engine.transfer.importing.photo_matching import (
    Pairing,
    PhotoCopies,
    PhotoMatcher,
    on_plane,
)
from divseg_engine.transfer.importing.plan import (
    ImportPlan,
    NothingImported,
    PlannedObject,
    PlannedPhoto,
)
from divseg_engine.transfer.importing.plausibility import check_plan
from divseg_engine.transfer.importing.records import ImportHistory
from divseg_engine.transfer.importing.subset_names import SubsetFinder

PairedEntries = list[tuple[Pairing, PhotoEntry]]

# A transaction holds a copied file in memory.
_MAX_STACK_BYTES = 1024 * MEGABYTE


class Planner:
    """Reads a source in one format, finds each entry's photo, and compares with the project."""

    def __init__(
        self,
        project: LabelProject,
        options: ImportOptions,
        source: ImportSource,
        scratch: Callable[[], Path],
    ) -> None:
        self._project, self._options, self._source = project, options, source
        self._scratch = scratch
        self._parsed = parsed = FORMATS[options.format].load_reader().read(source, options)
        self._plan = ImportPlan(
            options, [], parsed.classes, parsed.notes, parsed.skipped, parsed.not_taken
        )
        self._notes: Counter[str] = Counter()
        masks = set(parsed.mask_files)
        own = dict.fromkeys([*source.photos, *source.photo_files])
        photos = [p.relative_to(project.folder).as_posix() for p in own if file_of(p) not in masks]
        self._matcher = PhotoMatcher(
            project.folder, photos, by_name=options.as_is, cancel=source.cancel
        )
        self._photo_copies = PhotoCopies(x for x in source.files if x not in masks and x not in own)
        self._subsets = SubsetFinder(parsed.entries, self._photo_copies, source, project.folder)
        self._adds_photos = options.with_photos or (source.archive is not None and not photos)
        # Photos to add, by folded name: the name, where each is now, and the file that holds it.
        self._new: dict[str, tuple[str, Path, Path]] = {}
        self._fingerprint = cache(fingerprint)
        # Photos of which an entry was skipped as a whole.
        self._failed: set[str] = set()

    def plan(self, progress: Progress | None) -> ImportPlan:
        by_photo: dict[str, PairedEntries] = defaultdict(list)
        for entry in self._parsed.entries:
            check_cancelled(self._source.cancel)
            try:
                pairing = self._pair(entry)
                by_photo[pairing.photo].append((pairing, entry))
            except InputError as error:
                self._skip(entry, error)
        for done, (photo, paired) in enumerate(by_photo.items(), 1):
            check_cancelled(self._source.cancel)
            try:
                self._add(photo, self._best_entries(photo, paired))
            except InputError as error:
                self._skip(paired[0][1], error)
            if progress:
                progress(done, len(by_photo))
        return self._finish()

    def _pair(self, entry: PhotoEntry) -> Pairing:
        photo_copy = self._unpack(entry) if entry.embedded_photo else self._photo_copies.of(entry)
        try:
            pairing = self._matcher.find(entry, photo_copy)
        except PhotoAbsent as error:
            if photo_copy and (entry.embedded_photo or self._adds_photos):
                return self._pair_with_new(entry, photo_copy)
            if photo_copy:
                raise InputError(f"{error}; --with-photos copies it there") from error
            raise
        if photo_copy and entry.embedded_photo:
            photo_copy.unlink()
        path = self._project.photo_path(pairing.photo)
        if plane_at(path):  # The labels are named for the plane itself.
            return pairing
        has_planes = self._project.photo_for(pairing.photo) != pairing.photo
        return on_plane(pairing, entry.plane, stack_shape(path) if has_planes else ())

    def _pair_with_new(self, entry: PhotoEntry, photo_copy: Path) -> Pairing:
        """Pair the entry with a photo, or a plane of a stack, that the import will add."""
        if (shape := stack_shape(photo_copy)) and photo_copy.stat().st_size > _MAX_STACK_BYTES:
            size = over_megabytes(photo_copy.stat().st_size, _MAX_STACK_BYTES)
            raise InputError(f"its stack has {size}; copy it into the folder yourself")
        name = self._plan_new_photo(entry, photo_copy)
        pairing = on_plane(Pairing(name, ()), entry.plane, shape)
        if shape:
            *_, origin = self._new[folded(name)]
            plane = photo_copy / PurePath(pairing.photo).name
            self._new[folded(pairing.photo)] = pairing.photo, plane, origin
        return pairing

    def _unpack(self, entry: PhotoEntry) -> Path:
        assert entry.embedded_photo
        path = self._scratch() / f"embedded-{len(self._new)}"
        path.write_bytes(entry.embedded_photo())
        return path

    def _plan_new_photo(self, entry: PhotoEntry, photo_copy: Path) -> str:
        """Plan to add a photo that the folder lacks, and return its name.

        The name never comes from a path inside a label file.
        """
        if entry.embedded_photo:
            with open_image(photo_copy, "its embedded photo") as image:
                kind = re.sub("jpeg$|mpo$", "jpg", image.format.lower())
            name = f"{folder_names({0: entry.file.stem}, ())[0]}.{kind}"
            if folded(name) in self._new:
                name = f"{Path(name).stem}_{len(self._new)}.{kind}"
            origin = entry.file
        else:
            name, origin = photo_copy.relative_to(self._source.folder).as_posix(), photo_copy
        path = self._project.photo_path(name)
        if path.exists() or path.is_symlink() or self._new.get(folded(name), (name,))[0] != name:
            raise InputError(f"its photo would replace {path}")
        origin = self._options.source.resolve() if self._source.archive else origin
        self._new[folded(name)] = name, photo_copy, origin
        return name

    def _best_entries(self, photo: str, paired: PairedEntries) -> PairedEntries:
        """Return the best-matching entries for a photo, and report the others as skipped."""
        top = max(pairing.score for pairing, _ in paired)
        layers = Counter(entry.layer for pairing, entry in paired if pairing.score == top)
        chosen = []
        for pairing, entry in paired:
            if pairing.score < top:
                self._skip(entry, f"other labels fit the path of {photo} better")
            elif layers[entry.layer] > 1:
                self._skip(entry, f"other labels are for {photo} too; import them one at a time")
                self._failed.add(photo)
            else:
                chosen.append((pairing, entry))
        return chosen

    def _add(self, name: str, paired: PairedEntries) -> None:
        """Read the entries' labels, and add the photo to the plan. `paired` may be empty."""
        place = self._project.photo_path(name)
        _, path, origin = self._new.get(folded(name)) or (name, place, None)
        photo = Photo(path)
        revision, header = photo.revision(), photo.header()
        drawn: list[tuple[PhotoEntry, LabelCollector]] = []
        notes = set()
        for pairing, entry in paired:
            collector = LabelCollector(
                place,
                header.shape,
                header.orientation,
                pairing.copy_shape,
                self._options.boxes,
                photo_copy=path,
            )
            try:
                entry.collect(collector)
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
            self._set_photo_fields(planned, drawn)
        self._project.load_usable(name, blank)  # Labels with a problem are not added to.
        self._plan.photos.append(planned)
        self._notes.update(sorted(notes))

    def _set_photo_fields(
        self, photo: PlannedPhoto, drawn: list[tuple[PhotoEntry, LabelCollector]]
    ) -> None:
        """Set the fields that describe the whole photo: done, void, subset and extra fields."""
        collectors = [collector for _, collector in drawn]
        # An export holds a photo with no object only if it is done.
        is_own_empty = not photo.objects and all(self._source.wrote(x.file) for x, _ in drawn)
        photo.finished = is_own_empty or all(collector.finished for collector in collectors)
        voids = (mask for collector in collectors for mask in collector.voids)
        if void := Mask.union(voids, photo.blank.shape):
            photo.void = void.to_rle()
        for collector in collectors:
            photo.imported |= storable_by_format(collector.imported, self._plan.not_taken)
        stated = [subset for entry, _ in drawn if (subset := subset_named(entry.subset))]
        subsets = stated or [subset for x in drawn if (subset := self._subsets.of(*x))]
        # If entries disagree, the photo stays out of training.
        photo.subset = max(subsets, key=SUBSETS.index, default="")

    def _compare(self) -> None:
        """Compare each planned photo with the labels that the project already has."""
        plan, project = self._plan, self._project
        changes = ImportMerger(plan, plan.classes_after(project.classes), ImportHistory(project))
        for photo in plan.photos:
            check_cancelled(self._source.cancel)
            labels = self._project.load(photo.name, photo.blank).labels
            incoming = photo.incoming(changes.class_ids.__getitem__)
            for source, match in changes.compare(photo, labels, incoming).items():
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
        # The files of a set share their notes, and a volume's planes their causes.
        plan.notes = list(dict.fromkeys(plan.notes))
        plan.skipped = list(dict.fromkeys(plan.skipped))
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
    """Return the objects of all collectors. One that several of them hold counts once."""
    objects: list[FoundObject] = []
    seen: set[tuple[str, Mask, bool]] = set()
    for collector in collectors:
        keys = [(x.class_name, x.mask, x.properties.is_draft) for x in collector.objects]
        objects += [x for x, key in zip(collector.objects, keys, strict=True) if key not in seen]
        seen.update(keys)
    return [
        PlannedObject(x.class_name, x.mask.to_rle(), x.mask.area, x.properties) for x in objects
    ]
