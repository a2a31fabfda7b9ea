"""Reading one format's labels onto the project's photos, without writing to the project."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import fingerprint
from divseg_engine.core.files.names import folded, folder_names
from divseg_engine.core.report import Report
from divseg_engine.core.tasks import Progress, check_cancelled
from divseg_engine.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.formats.place import Place
from divseg_engine.formats.reading import (
    FoundObject,
    PhotoEntry,
    Sheet,
    storable_by_format,
)
from divseg_engine.formats.subset_names import subset_named, train_class_folders
from divseg_engine.formats.texts.decoding import Refusal
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.labels.photo_labels import SUBSETS, PhotoLabels
from divseg_engine.project.photo_index import PhotoAbsent
from divseg_engine.project.project import Project
from divseg_engine.transfer.intake.changes import Changes
from divseg_engine.transfer.intake.doubts import check_plan
from divseg_engine.transfer.intake.matching import Pairing, PhotoMatcher, Pictures
from divseg_engine.transfer.intake.plan import (
    ImportPlan,
    NothingImported,
    PlannedObject,
    PlannedPhoto,
)
from divseg_engine.transfer.intake.records import History, Origin
from divseg_engine.transfer.intake.subsets import first_reference, subset_from_names

Claims = list[tuple[Pairing, PhotoEntry]]


class Planner:
    def __init__(
        self, project: Project, options: ImportOptions, place: Place, scratch: Callable[[], Path]
    ) -> None:
        self._project, self._options, self._place, self._scratch = project, options, place, scratch
        self._source = FORMATS[options.format].load_reader().read(place, options)
        self._plan = ImportPlan(
            options,
            [],
            self._source.classes,
            self._source.notes,
            self._source.skipped,
            self._source.not_taken,
        )
        self._notes: Counter[str] = Counter()
        masks, own = set(self._source.mask_files), set(place.photos)
        photos = [p.relative_to(project.folder).as_posix() for p in place.photos if p not in masks]
        self._matcher = PhotoMatcher(
            project.folder, photos, by_name=options.as_is, cancel=place.cancel
        )
        self._pictures = Pictures(
            file for file in place.files if file not in masks and file not in own
        )
        entries = self._source.entries
        self._class_folders = train_class_folders(entry.file for entry in entries)
        self._class_folders |= train_class_folders(filter(None, map(first_reference, entries)))
        self._class_folders |= train_class_folders(filter(None, map(self._pictures.of, entries)))
        self._adds_photos = options.with_photos or (place.archive is not None and not photos)
        # Photos to add, by folded name: the name, where each is now, and the file that holds it.
        self._new: dict[str, tuple[str, Path, Path]] = {}
        self._fingerprint = cache(fingerprint)
        # Photos of which an entry was skipped as a whole.
        self._failed: set[str] = set()

    def plan(self, progress: Progress | None) -> ImportPlan:
        by_photo: dict[str, Claims] = defaultdict(list)
        for entry in self._source.entries:
            check_cancelled(self._place.cancel)
            try:
                pairing = self._pair(entry)
                by_photo[pairing.photo].append((pairing, entry))
            except InputError as error:
                self._skip(entry, error)
        for done, (photo, claims) in enumerate(by_photo.items(), 1):
            check_cancelled(self._place.cancel)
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
            name, origin = picture.relative_to(self._place.folder).as_posix(), picture
        path = self._project.photo_path(name)
        if path.exists() or path.is_symlink() or self._new.get(folded(name), (name,))[0] != name:
            raise InputError(f"its photo would replace {path}")
        origin = self._options.source.resolve() if self._place.archive else origin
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
        drawn: list[tuple[PhotoEntry, Sheet]] = []
        notes = set()
        for pairing, entry in claims:
            sheet = Sheet(
                self._project.photo_path(name),
                header.shape,
                header.orientation,
                pairing.copy_shape,
                self._options.boxes,
            )
            try:
                entry.draw(sheet)
            except InputError as error:
                self._skip(entry, error)
                self._failed.add(name)
                continue
            drawn.append((entry, sheet))
            self._plan.not_taken.update(sheet.not_taken)
            for reason in sheet.skipped:
                self._skip(entry, reason)
            notes |= sheet.notes | pairing.notes
        if origin and not drawn:
            return
        blank = PhotoLabels(header.width, header.height, photo.fingerprint())
        sheets = [sheet for _, sheet in drawn]
        complete = name not in self._failed and all(sheet.complete for sheet in sheets)
        planned = PlannedPhoto(name, photo, revision, blank, _objects_on(sheets), complete)
        if origin:
            planned.origin = Origin(str(origin), self._fingerprint(origin))
            notes.add("A photo that the folder lacked came with its labels, and is added to it")
        if drawn:
            self._take_facts(planned, drawn)
        if problem := self._project.load(name, blank).problem:
            raise problem
        self._plan.photos.append(planned)
        self._notes.update(sorted(notes))

    def _take_facts(self, photo: PlannedPhoto, drawn: list[tuple[PhotoEntry, Sheet]]) -> None:
        """Set what the entries say of the photo as a whole."""
        sheets = [sheet for _, sheet in drawn]
        # An export holds a photo with no object only if it is done.
        is_own_empty = not photo.objects and all(self._place.wrote(x.file) for x, _ in drawn)
        photo.finished = is_own_empty or all(sheet.finished for sheet in sheets)
        if void := Mask.union((x for sheet in sheets for x in sheet.voids), photo.blank.shape):
            photo.void = void.to_rle()
        for sheet in sheets:
            photo.imported |= storable_by_format(sheet.imported, self._plan.not_taken)
        stated = [subset for entry, _ in drawn if (subset := subset_named(entry.subset))]
        subsets = stated or [subset for x in drawn if (subset := self._subset_by_name(*x))]
        # If entries disagree, the photo stays out of training.
        photo.subset = max(subsets, key=SUBSETS.index, default="")

    def _subset_by_name(self, entry: PhotoEntry, sheet: Sheet) -> str:
        scored = [item.traits.score is not None for item in sheet.objects]
        if scored and all(scored) and not self._place.wrote(entry.file):
            return ""  # a model's results lie in folders such as `runs/val2`, whatever they are of
        picture = self._pictures.of(entry)
        return subset_from_names(
            entry, picture, self._place, self._project.folder, self._class_folders
        )

    def _compare(self) -> None:
        """Find what the project has of each photo already."""
        plan = self._plan
        changes = Changes(plan, plan.classes_after(self._project.classes), History(self._project))
        for photo in plan.photos:
            check_cancelled(self._place.cancel)
            labels = self._project.load(photo.name, photo.blank).labels
            coming = photo.coming(changes.class_ids.__getitem__)
            for place, twin in changes.compare(photo, labels, coming).items():
                if (key := photo.objects[place].track) and twin.item.track:
                    plan.known_tracks.setdefault(key, twin.item.track)

    def _skip(self, entry: PhotoEntry, cause: InputError | str) -> None:
        reason = str(cause).removeprefix(f"{entry.file}: ")
        line = ": ".join(filter(None, (str(entry.file), entry.place, reason)))
        if isinstance(cause, Refusal):
            raise Refusal(line) from cause
        self._plan.skipped.append(line)

    def _finish(self) -> ImportPlan:
        plan, counts = self._plan, Report()
        has_content = any(photo.objects or photo.void for photo in plan.photos)
        if not plan.photos or (plan.skipped and not has_content):
            title = FORMATS[self._options.format].title
            raise NothingImported(
                plan.skipped or [f"{self._place.path}: no {title} labels are here"]
            )
        counts.note_counts(self._notes, "photo")
        plan.notes += counts.notes
        check_plan(plan, trusted=self._options.as_is or self._place.is_own_export)
        self._compare()
        return plan


def _objects_on(sheets: list[Sheet]) -> list[PlannedObject]:
    """Return the objects of all sheets. One that several of them hold counts once."""
    objects: list[FoundObject] = []
    seen: set[tuple[str, Mask, bool]] = set()
    for sheet in sheets:
        keys = [(x.class_name, x.mask, x.traits.is_draft) for x in sheet.objects]
        objects += [x for x, key in zip(sheet.objects, keys, strict=True) if key not in seen]
        seen.update(keys)
    return [PlannedObject(x.class_name, x.mask.to_rle(), x.mask.area, x.traits) for x in objects]
