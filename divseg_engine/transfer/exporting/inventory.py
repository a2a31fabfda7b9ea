"""Reading what the plan of an export needs to know of each labelled photo."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TypeVar

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import content_part
from divseg_engine.core.files.listing import LABELS_FOLDER
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled, core_count, run_all
from divseg_engine.formats.catalogue import FORMATS, ExportOptions
from divseg_engine.formats.writing import imported_number
from divseg_engine.imaging.near_copies import Similarity, Thumbnail, candidate_pairs, similarity
from divseg_engine.imaging.photo_traits import PhotoTraits
from divseg_engine.project.labels.photo_labels import PhotoLabels, Status
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage import bookmarks
from divseg_engine.transfer.exporting.completeness import (
    exported_classes,
    exported_objects,
    missing_objects,
    of_classes,
    reason_to_leave_out,
)
from divseg_engine.transfer.exporting.disjoint_sets import DisjointSets
from divseg_engine.transfer.exporting.split import Group

# This limits the photos in memory. More threads would mostly wait for the disk.
_MAX_THREADS = 4

T = TypeVar("T")


def map_in_batches(
    work: Callable[[str], T], names: Sequence[str], cancel: CancelToken | None
) -> Iterator[T]:
    """Yield each photo's result in order, working on a few photos at once."""
    threads = min(core_count(), _MAX_THREADS)
    for start in range(0, len(names), threads):
        check_cancelled(cancel)
        yield from run_all([partial(work, name) for name in names[start : start + threads]])


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class LabelledPhoto:
    """What the plan of an export needs to know about one photo."""

    name: str
    # Digests of the photo's file, and of its accepted masks with their class names.
    content: str
    labels: str
    thumbnail: Thumbnail
    traits: PhotoTraits
    # The subset that its import names, if any.
    imported_subset: str
    # Why it is left out, and why it is known to lack an object. Either may be empty.
    reason: str
    missing: str
    # How many objects are exported, and a line for each that the format cannot show.
    objects: int
    lost_objects: list[str]
    tracks: set[int]
    # How many drafts are not exported.
    waiting_drafts: int
    # The id that it came in with, and the highest that one of its objects did.
    imported_number: int | None = None
    last_object_number: int = 0


@dataclass
class Inventory:
    """The labelled photos of a project, and those that cannot be used."""

    # All photos of the project, and the tracks of those that have labels.
    names: list[str]
    tracks: dict[str, set[int]]
    photos: list[LabelledPhoto] = field(default_factory=list)
    # For each labelled photo that is gone or cannot be used, a line that names the cause.
    unusable: dict[str, str] = field(default_factory=dict)
    # The subfolders that have labels of their own.
    inner_projects: list[str] = field(default_factory=list)


class InventoryReader:
    """Reads inventories, with a cache, so that it is fast to read again when an option changes."""

    def __init__(self, project: LabelProject) -> None:
        self.project = project
        self._known: dict[str, tuple[object, LabelledPhoto | None]] = {}
        self._files: dict[object, tuple[Thumbnail, PhotoTraits]] = {}
        self._similarity = cache(similarity)

    def read(
        self, options: ExportOptions, progress: Progress | None, cancel: CancelToken | None
    ) -> Inventory:
        scan = self.project.scan(cancel=cancel)
        tracks = {name: set(summary.tracks) for name, summary in scan.summaries.items()}
        found = Inventory(scan.names, tracks, inner_projects=self._inner_projects(scan.names))
        found.unusable = {name: f"{name}: it has labels, but is gone" for name in scan.orphans}
        names = [x for x in scan.names if x in scan.summaries or x in scan.problems]
        results = map_in_batches(
            lambda x: self._photo(x, options, scan.problems.get(x)), names, cancel
        )
        for done, (name, result) in enumerate(zip(names, results, strict=True), 1):
            if isinstance(result, str):
                found.unusable[name] = result
            elif result:
                found.photos.append(result)
            if progress:
                progress(done, len(names))
        return found

    def forget(self) -> None:
        """Empty the cache entry by entry. Freeing it at once would hold the GIL for long."""
        for entries in self._known, self._files:
            while entries:
                entries.popitem()

    def groups(
        self,
        photos: Sequence[LabelledPhoto],
        clips: Mapping[str, str],
        min_similarity: Similarity | None,
        cancel: CancelToken | None,
    ) -> list[Group]:
        """Join equal files, the frames that `clips` gives one key, and chains of similar photos.

        `min_similarity` is the similarity that joins two photos. With None, no pixels are compared.
        """
        sets = DisjointSets([filter(None, (x.content, clips.get(x.name))) for x in photos])
        # A photo's nearest neighbours may all be in its group already, and hide another group.
        # So the search is repeated among one photo of each group, until it joins no more.
        searched = list(range(len(photos)))
        while min_similarity and len(searched) > 1:
            thumbnails = [photos[index].thumbnail for index in searched]
            for one, other in candidate_pairs(thumbnails):
                check_cancelled(cancel)
                if sets.find(searched[one]) == sets.find(searched[other]):
                    continue
                if self._similarity(thumbnails[one], thumbnails[other]) >= min_similarity:
                    sets.join(searched[one], searched[other])
            firsts = [index for index in searched if sets.find(index) == index]
            searched = firsts if firsts != searched else []
        return [tuple(photos[index].name for index in group) for group in sets.groups()]

    def copies(
        self, photos: Sequence[LabelledPhoto], cancel: CancelToken | None
    ) -> list[tuple[str, str]]:
        """Return the pairs of photos that differ only by compression or size."""
        pairs = []
        for one, other in candidate_pairs([photo.thumbnail for photo in photos]):
            check_cancelled(cancel)
            if self._similarity(photos[one].thumbnail, photos[other].thumbnail) is Similarity.COPY:
                pairs.append((photos[one].name, photos[other].name))
        return pairs

    def _photo(
        self, name: str, options: ExportOptions, problem: str | None
    ) -> LabelledPhoto | str | None:
        """Return the cause if the photo cannot be used, and None if no one has labelled it."""
        project = self.project
        try:
            choices = options.with_drafts, options.with_incomplete, options.only_done
            state = project.photo(name).revision(), project.digest(name), project.classes, problem
            key = state, options.format, options.style, options.classes, choices
            known = self._known.get(name)
            if known is None or known[0] != key:
                labels = project.read(name)
                if problem:
                    raise InputError(f"{name}: {problem}")
                known = key, self._describe(name, labels, options) if labels else None
                self._known[name] = known
            return known[1]
        except InputError as error:
            return str(error)

    def _describe(
        self, name: str, labels: PhotoLabels, options: ExportOptions
    ) -> LabelledPhoto | None:
        project = self.project
        if labels.status is Status.NEW and not missing_objects(labels, options):
            # Its file holds no more than stamps and rejected drafts, or its classes were deleted.
            summary = project.summary(name)
            if summary is None or not summary.counts:
                return None
        photo, classes = project.photo(name), project.classes
        if (key := (labels.fingerprint, photo.display)) not in self._files:
            self._files[key] = Thumbnail.read(photo), PhotoTraits.read(photo)
        thumbnail, traits = self._files[key]
        names = {item.id: item.name for item in classes}
        accepted = [(names.get(x.class_id), x.mask.box, x.mask.area) for x in labels.accepted]
        labels = of_classes(labels, exported_classes(classes, options))
        objects, style = exported_objects(labels, options), options.chosen_style
        lost = FORMATS[options.format].load_writer(style).left_out(objects, style)
        return LabelledPhoto(
            name,
            content=content_part(labels.fingerprint),
            labels=digest(accepted),
            thumbnail=thumbnail,
            traits=traits,
            imported_subset=labels.subset,
            reason=reason_to_leave_out(labels, options),
            missing=missing_objects(labels, options),
            objects=len(objects) - len(lost),
            lost_objects=[
                f"{name}: object #{x.id} ({names.get(x.class_id)}) {lost[x.id]}"
                for x in objects
                if x.id in lost
            ],
            tracks={item.track for item in objects if item.track},
            waiting_drafts=0 if options.with_drafts else len(labels.drafts),
            imported_number=imported_number(labels.imported),
            last_object_number=max((imported_number(x.imported) or 0 for x in objects), default=0),
        )

    def _inner_projects(self, names: Sequence[str]) -> list[str]:
        parts = {tuple(name.split("/")[:-1]) for name in names}
        folders = {"/".join(each[:end]) for each in parts for end in range(1, len(each) + 1)}
        return [
            folder
            for folder in sorted(folders)
            if (path := self.project.folder / folder / LABELS_FOLDER) != self.project.labels_folder
            and (os.path.lexists(path) or bookmarks.recall(path.parent, "labels"))
        ]
