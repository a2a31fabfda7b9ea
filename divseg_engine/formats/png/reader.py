"""Reading folders of mask images."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.files.planes import file_of, plane_at
from divseg_engine.core.report import counted
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.decoding import ImportRefused, load_json
from divseg_engine.formats.common.listed_class import class_name
from divseg_engine.formats.common.source import ImportSource, evenly_sampled, find_file
from divseg_engine.formats.common.subsets import SubsetLists, subset_named
from divseg_engine.formats.masks.channels import channel_masks
from divseg_engine.formats.masks.class_values import ClassList, ListFinder, read_given_list
from divseg_engine.formats.masks.interpreter import MaskConvention, ValueInterpreter
from divseg_engine.formats.masks.objects import (
    MaskFile,
    collect_mask_objects,
    collect_packed_objects,
)
from divseg_engine.formats.masks.public_sets import cityscapes_list, packed_list
from divseg_engine.formats.png.image_roles import ImagesByRole, sort_images
from divseg_engine.formats.png.mask_paths import MaskPath, group_renderings, photo_names, read_paths
from divseg_engine.formats.png.own_export import read_own_export
from divseg_engine.formats.png.photo_pairing import MaskPairing, pair_with_photos
from divseg_engine.formats.png.videos import VideoMetaFinder, frames_among, read_video_classes
from divseg_engine.formats.png.volumes import VolumeFinder
from divseg_engine.formats.png.writer import KEY_FILE
from divseg_engine.formats.reading import (
    LabelCollector,
    ObjectProperties,
    ParsedLabels,
    PhotoEntry,
    PlaneChoice,
)
from divseg_engine.imaging.mask_arrays import NPY, is_npy
from divseg_engine.imaging.rasters import flat_pixels, read_raster
from divseg_engine.project.labels.classes import DEFAULT_CLASS

_SAMPLED_FILES = 4
# In a mask, at least this share of pixels equal all their neighbours, even after JPEG.
_FLAT_SHARE = 0.4
_LABEL_STUDIO_BRUSH = re.compile(r"task-\d+-annotation-\d+-by-.*")


def recognise(source: ImportSource) -> bool:
    if source.is_file:
        return source.path.suffix.lower() in (*PHOTO_SUFFIXES, NPY)
    masks = evenly_sampled(_masks_among(source).masks, _SAMPLED_FILES)
    # With no other labels present, accept any image, so that reading it explains what is wrong.
    has_texts = any(file.suffix.lower() in (".json", ".xml", ".txt") for file in source.files)
    return any(not has_texts or is_npy(file) or _is_flat(file) for file in masks)


def _masks_among(source: ImportSource) -> ImagesByRole:
    """Sort the source's files. NumPy files are the masks only if no image is one."""
    images, arrays = sort_images(source), list(source.with_suffix({NPY}))
    if source.is_file or not arrays:
        return images
    if any(map(_is_flat, evenly_sampled(images.masks, _SAMPLED_FILES))):
        return images
    # Networks also save their input, their features and their probabilities so.
    named = [x for x in arrays if file_names.has_word(file_names.MASK, f"{x.parent.name} {x.stem}")]
    return ImagesByRole(named or arrays, images.photo_copies + images.masks, images.previews)


def _is_flat(file: Path) -> bool:
    with suppress(InputError):
        channel = np.atleast_3d(read_raster(file).samples)[..., 0]
        return bool(flat_pixels(channel).mean() > _FLAT_SHARE)
    return False


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    images = _masks_among(source)
    if not options.class_file and (key := _own_key(source)):
        return read_own_export(key, images, options)
    parsed = ParsedLabels(mask_files=images.masks + images.previews)
    if not images.masks:
        return parsed
    if all(_LABEL_STUDIO_BRUSH.fullmatch(file.stem) for file in images.masks):
        raise ImportRefused(
            f"{source.path}: Label Studio names these masks by their tasks, not by their photos; "
            "export its JSON and import that"
        )
    if images.previews:
        previews = counted(len(images.previews), "image")
        parsed.notes.append(
            f"Not read: {previews} named as previews, like {images.previews[0].name}."
        )
    files = {*source.photo_files, *images.photo_copies}.difference(parsed.mask_files)
    photos = files.union(photo for photo in source.photos if photo.parent in files)
    pairings = pair_with_photos(images.masks, sorted(photos), source.folder, parsed.notes)
    volumes = VolumeFinder(files)
    volumes.check_numbering(images.masks)
    _MaskSet(source, options, parsed, images.photo_copies).add(pairings, volumes)
    return parsed


def _levels_above(source: ImportSource) -> int:
    """Return how many folders above the source a class list may lie."""
    return 2 if subset_named(source.folder.name) or subset_named(source.folder.parent.name) else 1


def _levels_to_root(source: ImportSource) -> int:
    """Return how far above the source the set's root may lie, as for `Annotations/480p/NAME`."""
    return 3 if "Annotations" in source.folder.parts[-3:] else _levels_above(source)


class _MaskSet:
    """Turns the paired masks of a source into entries."""

    def __init__(
        self,
        source: ImportSource,
        options: ImportOptions,
        parsed: ParsedLabels,
        photo_copies: list[Path],
    ) -> None:
        self._source, self._options, self._parsed = source, options, parsed
        self._finder = ListFinder(options.encoding, parsed.notes)
        self._subsets = SubsetLists(options.encoding)
        self._meta = VideoMetaFinder(options.encoding)
        given = options.class_file
        self._given_videos = read_video_classes(given, options.encoding) if given else {}
        is_list = given and not self._given_videos
        self._given = read_given_list(given, options.encoding) if given and is_list else None
        # Object masks that have a class mask beside them.
        self._paired: set[Path] = set()
        # Masks in which a value is a track.
        self._frames: set[Path] = set()
        # The planes of each mask that is a label volume.
        self._planes: dict[Path, list[Path]] = {}
        self._photo_copies = defaultdict(list)
        for photo_copy in photo_copies:
            self._photo_copies[photo_copy.stem].append(photo_copy)

    def add(self, pairings: list[MaskPairing], volumes: VolumeFinder) -> None:
        usable = []
        for pairing in pairings:
            with self._parsed.part():
                if planes := volumes.planes_of(pairing):
                    self._planes[pairing.file] = planes
                usable.append(pairing)
        root, is_default = self._source.folder, self._options.class_name == DEFAULT_CLASS
        paths = read_paths(self._add_channel_masks(usable), root.name, is_default)
        groups = group_renderings(paths, root, self._parsed.notes)
        self._paired = {group[1].pairing.file for group in groups if len(group) == 2}
        self._find_frames([group[0].pairing for group in groups if len(group) == 1])
        interpreters = self._interpreters([path for group in groups for path in group])
        # A photo with masks in several layers has one file per object.
        layers = Counter(
            stems for stems, _ in {(photo_names(x.pairing), x.layer) for x, *_ in groups}
        )
        for group in groups:
            files = [MaskFile(path.pairing.file, interpreters[path.pairing.file]) for path in group]
            pairing = group[0].pairing
            is_part = layers[photo_names(pairing)] > 1 or bool(
                file_names.matching_key(pairing.rest)
            )
            collect = partial(self._collect, group[0].hint, is_part)
            entry = self._entry(pairing, partial(collect, files), group[0].layer)
            count = min(len(self._planes.get(file.path, ())) for file in files)
            self._parsed.entries += [
                replace(
                    entry,
                    collect=partial(collect, [self._plane(file, index) for file in files]),
                    plane=PlaneChoice(index, total=count),
                )
                for index in range(count)
            ] or [entry]

    def _plane(self, file: MaskFile, index: int) -> MaskFile:
        return replace(file, path=self._planes[file.path][index])

    def _entry(
        self, pairing: MaskPairing, collect: Callable[[LabelCollector], None], layer: str = ""
    ) -> PhotoEntry:
        references = self._with_photo_copy(pairing)
        exact, loose = ((), references) if pairing.is_loose else (references, ())
        subset = self._subsets.subset_of(pairing.file, self._roots(pairing.file))
        return PhotoEntry(pairing.file, exact, collect, layer=layer, fallbacks=loose, subset=subset)

    def _add_channel_masks(self, pairings: list[MaskPairing]) -> list[MaskPairing]:
        """Add the entries of the masks that have a channel for each class. Return the others."""
        sets, taken = defaultdict(list), set()
        for pairing in pairings:
            if pairing.file not in self._planes:
                sets[self._list_for(pairing.file), pairing.file.suffix.lower()].append(pairing)
        for (listed, _), members in sets.items():
            if masks := channel_masks([x.file for x in members], listed, self._options):
                self._parsed.classes += masks.classes
                self._parsed.notes.append(masks.note)
                for pairing in members:
                    entry = self._entry(pairing, partial(masks.collect, pairing.file))
                    self._parsed.entries.append(entry)
                taken.update(members)
        return [pairing for pairing in pairings if pairing not in taken]

    def _roots(self, file: Path) -> list[Path]:
        return self._source.folders_above(file.parent, _levels_to_root(self._source))

    def _video_classes(self, file: Path) -> dict[int, str] | None:
        """Return the class of each value, if a `meta.json` lists the mask's folder as a video."""
        if self._options.class_file:
            return self._given_videos.get(file.parent.name)
        return self._meta.classes_of(file.parent.name, self._roots(file))

    def _find_frames(self, pairings: list[MaskPairing]) -> None:
        self._frames = {
            pairing.file
            for pairing in pairings
            if self._options.tracks or self._video_classes(pairing.file) is not None
        }
        volumes = [x.file for x in pairings if x.file in self._planes]
        tracked = [x for x in volumes if self._options.instances or not self._list_for(x).entries]
        if tracked:
            self._frames.update(tracked)
            self._parsed.notes.append(
                "Each value of a label volume was read as one object's track through the stack. "
                "--classes names them as classes."
            )
        if not self._options.as_is:
            whole = (
                x.file
                for x in pairings
                if not (file_names.matching_key(x.rest) or x.file in self._frames)
            )
            unlisted = [file for file in whole if not self._list_for(file).entries]
            unlisted = [file for file in unlisted if file not in self._planes]
            is_packed = unlisted and packed_list(unlisted, ClassList())
            if found := set() if is_packed else frames_among(unlisted):
                self._frames |= found
                self._parsed.notes.append(
                    "The masks are the frames of a clip, as in DAVIS, so each value was read as "
                    "one object's track. --classes names them as classes."
                )

    def _with_photo_copy(self, pairing: MaskPairing) -> tuple[str, ...]:
        """Return the references, plus the path of the set's own copy of the photo if it has one."""
        copies = self._photo_copies.get(Path(pairing.references[0]).stem, [])
        if len(copies) > 1:
            own = file_names.matching_key(str(pairing.file.parent))
            copies = [each for each in copies if file_names.matching_key(str(each.parent)) == own]
        return (*pairing.references, str(copies[0])) if len(copies) == 1 else pairing.references

    def _interpreters(self, paths: list[MaskPath]) -> dict[Path, ValueInterpreter]:
        # Class masks and object masks are scanned apart, even where they share a list.
        sets: dict[tuple[ClassList, bool, bool], list[Path]] = defaultdict(list)
        for path in paths:
            file = path.pairing.file
            by_name = path.has_object_ids and not self._given and not self._options.as_is
            is_known = file in self._paired or file in self._frames
            instances = self._options.instances or by_name or is_known
            sets[self._list_for(file), instances, path.has_object_ids].append(file)
        interpreters: dict[Path, ValueInterpreter] = {}
        for (found, are_objects, _), files in sets.items():
            # No paint program has blended a volume's values, and they hold nothing but a number.
            exact = all(file in self._planes for file in files)
            listed = found if self._options.as_is or exact else packed_list(files, found) or found
            instances = are_objects and not listed.packed
            convention = MaskConvention(instances or None, unblended=exact)
            interpreter = ValueInterpreter(listed, convention, self._options)
            images = [image for file in files for image in self._planes.get(file, [file])]
            interpreters |= dict.fromkeys(files, interpreter.scan(images, self._source.cancel))
            self._parsed.classes += interpreter.classes
            notes = interpreter.notes
            if listed.packed:
                notes.append(f"Each value is 1000 x class + object. Classes: {listed.title}.")
            if instances and not (self._options.instances or self._frames.issuperset(files)):
                notes.append("Each value of a mask that is named for instances is an object.")
            self._parsed.notes += notes
        return interpreters

    def _list_for(self, file: Path) -> ClassList:
        if self._given:
            return self._given
        folders = self._source.folders_above(file.parent, _levels_above(self._source))
        found = self._finder.nearest(folders, self._source.folder)
        return found if found.entries else cityscapes_list(file)

    def _collect(
        self, hint: str, is_part: bool, files: list[MaskFile], collector: LabelCollector
    ) -> None:
        mask, interpreter = files[0], files[0].interpreter
        video_classes = self._video_classes(mask.path)
        folder = file_of(collector.photo).parent
        # A word that the photo's own path has too is no class.
        photo_words = folder.name, *map(file_names.class_in, folder.parts)
        if video_classes is not None or hint in photo_words:
            hint = ""

        def default_class() -> str:
            if not hint:
                return interpreter.only_name or self._options.class_name
            collector.notes.add("A mask's class was taken from its name or its folder's")
            return interpreter.listed_name(hint) or class_name(hint)

        if files[-1].interpreter.listed.packed:
            collect_packed_objects(collector, files[-1], as_tracks=self._options.tracks)
            return
        if len(files) == 2:
            collect_mask_objects(collector, mask, files[1], default_class)
            return
        regions = interpreter.regions(mask.path, collector)
        alone = is_part and len(regions) == 1 and interpreter.has_one_object_per_file
        is_named = (alone or interpreter.has_one_value) and hint and interpreter.listed_name(hint)
        for value, region in regions.items():
            name = None if is_named else interpreter.name(value, collector, alone=alone)
            name = (video_classes or {}).get(value.number or 0, name)
            track = str(value) if file_of(mask.path) in self._frames else ""
            properties = ObjectProperties(track=track, track_scope=str(mask.path.parent))
            if plane_at(mask.path):
                properties = replace(properties, imported={"png": {"value": value.number}})
            collector.add(name or default_class(), region, properties)


def _own_key(source: ImportSource) -> Path | None:
    """Return the key file, if divseg exported the set."""
    file = find_file(source.folders_above(source.folder, _levels_to_root(source)), [KEY_FILE])
    key = load_json(file) if file else None
    return file if isinstance(key, dict) and "style" in key else None
