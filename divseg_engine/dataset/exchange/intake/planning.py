"""Reading one format's labels onto the project's photos, without writing to the project."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

from divseg_engine.dataset.exchange.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.dataset.exchange.formats.place import Place
from divseg_engine.dataset.exchange.formats.reading import FoundObject, PhotoEntry, Sheet, storable
from divseg_engine.dataset.exchange.formats.writing import subset_named
from divseg_engine.dataset.exchange.intake.doubts import check_plan
from divseg_engine.dataset.exchange.intake.matching import Pairing, PhotoMatcher, Pictures
from divseg_engine.dataset.exchange.intake.plan import (
    ImportPlan,
    NothingImported,
    PlannedObject,
    PlannedPhoto,
)
from divseg_engine.dataset.exchange.intake.twins import twins_in
from divseg_engine.dataset.exchange.texts.decoding import Refusal
from divseg_engine.dataset.labels.classes import MAX_CLASS_ID
from divseg_engine.dataset.labels.photo_labels import PhotoLabels
from divseg_engine.dataset.project.photo_index import PhotoAbsent
from divseg_engine.dataset.project.project import Project
from divseg_engine.errors import InputError
from divseg_engine.files.names import folded, folder_names
from divseg_engine.images.image_file import open_image
from divseg_engine.images.photo import Photo
from divseg_engine.masks.mask import Mask
from divseg_engine.report import Report
from divseg_engine.tasks import Progress, check_cancelled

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
        self._adds_photos = options.with_photos or (place.archive is not None and not photos)
        # Photos to add, by folded name: the name, where each is now, and the file that holds it.
        self._new: dict[str, tuple[str, Path, Path]] = {}
        self._class_ids: dict[str, int] = {}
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
            if chosen := self._settle(photo, claims):
                try:
                    self._add(photo, chosen)
                except InputError as error:
                    self._skip(chosen[0][1], error)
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
        _, path, origin = self._new.get(folded(name)) or (
            name,
            self._project.photo_path(name),
            None,
        )
        photo = Photo(path)
        revision, header = photo.revision(), photo.header()
        objects: list[FoundObject] = []
        notes, complete = set(), name not in self._failed
        sheets: list[Sheet] = []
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
                complete = False
                continue
            sheets.append(sheet)
            self._plan.not_taken.update(sheet.not_taken)
            for reason in sheet.skipped:
                self._skip(entry, reason)
            objects += (
                [item for item in sheet.objects if item not in objects]
                if objects
                else sheet.objects
            )
            notes |= sheet.notes | pairing.notes
            complete &= sheet.complete and bool(sheet.objects or not sheet.skipped)
        if objects or complete:
            blank = PhotoLabels(header.width, header.height, photo.fingerprint())
            packed = [
                PlannedObject(x.class_name, x.mask.to_rle(), x.mask.area, x.traits) for x in objects
            ]
            planned = PlannedPhoto(name, photo, revision, blank, packed, [], complete, origin)
            planned.finished = all(sheet.finished for sheet in sheets)
            if void := Mask.union((x for sheet in sheets for x in sheet.voids), header.shape):
                planned.void = void.to_rle()
            planned.subset = subset_named(claims[0][1].subset) or ""
            for sheet in sheets:
                planned.imported |= storable(sheet.imported, self._plan.not_taken)
            self._compare(planned, notes)
            self._plan.photos.append(planned)
            if self._options.mark_done and complete and any(item.is_draft for item in packed):
                notes.add("Not marked done, because their drafts have yet to be reviewed")
            if origin:
                notes.add("A photo that the folder lacked came with its labels, and is added to it")
            if self._options.mark_done and not complete:
                notes.add("Not marked done, because some of their objects were skipped")
        self._notes.update(sorted(notes))

    def _compare(self, photo: PlannedPhoto, notes: set[str]) -> None:
        """Find what the project has of it already."""
        version = self._project.load(photo.name, photo.blank)
        if version.problem:
            raise version.problem
        labels = version.labels.under(self._project.classes)
        coming = photo.coming(self._class_id)
        twins = twins_in(labels, coming)
        for place, twin in twins.items():
            if (key := photo.objects[place].track) and twin.track:
                self._plan.known_tracks.setdefault(key, twin.track)
        fresh = [item for item in coming if item.id not in twins]
        photo.fresh = [item.id for item in fresh if not (item.draft and labels.done)]
        photo.withheld = len(fresh) - len(photo.fresh)
        if photo.withheld:
            notes.add("Photos that are marked done get no drafts")

    def _class_id(self, name: str) -> int:
        """A class that the project lacks gets an id that none has."""
        if name not in self._class_ids:
            known = self._project.classes.named(name)
            self._class_ids[name] = known.id if known else MAX_CLASS_ID + 1 + len(self._class_ids)
        return self._class_ids[name]

    def _skip(self, entry: PhotoEntry, cause: InputError | str) -> None:
        reason = str(cause).removeprefix(f"{entry.file}: ")
        line = ": ".join(filter(None, (str(entry.file), entry.place, reason)))
        if isinstance(cause, Refusal):
            raise Refusal(line) from cause
        self._plan.skipped.append(line)

    def _finish(self) -> ImportPlan:
        plan, counts = self._plan, Report()
        if not plan.photos or (plan.skipped and not any(photo.objects for photo in plan.photos)):
            title = FORMATS[self._options.format].title
            raise NothingImported(
                plan.skipped or [f"{self._place.path}: no {title} labels are here"]
            )
        counts.note_counts(self._notes, "photo")
        plan.notes += counts.notes
        check_plan(plan, trusted=self._options.as_is or self._place.is_own_export)
        return plan
