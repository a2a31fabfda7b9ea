"""Reading folders of mask images."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.report import counted
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.decoding import ImportRefused, load_json
from divseg_engine.formats.common.listed_class import class_name
from divseg_engine.formats.common.source import ImportSource, find_file
from divseg_engine.formats.common.subsets import SubsetLists, subset_named, train_class_folders
from divseg_engine.formats.masks.class_values import (
    ClassList,
    ListFinder,
    read_given_list,
)
from divseg_engine.formats.masks.interpreter import MaskConvention, ValueInterpreter
from divseg_engine.formats.masks.objects import MaskFile, draw_packed, draw_pair
from divseg_engine.formats.masks.public_sets import cityscapes_list, packed_list
from divseg_engine.formats.png.image_roles import sort_images
from divseg_engine.formats.png.own_export import read_own_export
from divseg_engine.formats.png.photo_pairing import Claim, claim_photos
from divseg_engine.formats.png.videos import (
    VideoMetaFinder,
    frames_among,
    read_video_classes,
)
from divseg_engine.formats.png.writer import KEY_FILE
from divseg_engine.formats.reading import LabelCollector, ObjectProperties, ParsedLabels, PhotoEntry
from divseg_engine.imaging.rasters import flat_pixels, read_raster
from divseg_engine.project.labels.classes import DEFAULT_CLASS
from divseg_engine.project.labels.photo_labels import TEST, TRAIN, VAL

_SAMPLED = 4
_FLAT_SHARE = 0.4  # of a mask's pixels equal all their neighbours, even after JPEG
_LABEL_STUDIO_BRUSH = re.compile(r"task-\d+-annotation-\d+-by-.*")


def recognise(source: ImportSource) -> bool:
    if source.is_file:
        return source.path.suffix.lower() in PHOTO_SUFFIXES
    masks = sort_images(source).masks
    masks = masks[:: len(masks) // _SAMPLED + 1]
    # Without other labels about, say why a mask is none when it is read.
    has_texts = any(file.suffix.lower() in (".json", ".xml", ".txt") for file in source.files)
    return any(not has_texts or _is_flat(file) for file in masks)


def _is_flat(file: Path) -> bool:
    with suppress(InputError):
        return bool(
            flat_pixels(np.atleast_3d(read_raster(file).samples)[..., 0]).mean() > _FLAT_SHARE
        )
    return False


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    images = sort_images(source)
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
            f"Not read: {previews} named as previews, as {images.previews[0].name}."
        )
    if not options.class_file and (key := _own_key(source)):
        return read_own_export(key, images.masks, parsed, options)
    photos = {*source.photos, *images.pictures}.difference(parsed.mask_files)
    claims = claim_photos(images.masks, sorted(photos), source.folder, parsed.notes)
    _MaskSet(source, options, parsed, images.pictures).add(claims)
    return parsed


def _levels_above(source: ImportSource) -> int:
    """A list may lie beside the masks' folder, or beside that of all subsets' masks."""
    return 2 if subset_named(source.folder.name) or subset_named(source.folder.parent.name) else 1


def _levels_to_root(source: ImportSource) -> int:
    """A video set keeps its masks deeper, as in `Annotations/480p/NAME`."""
    return 3 if "Annotations" in source.folder.parts[-3:] else _levels_above(source)


@dataclass(frozen=True)
class _Role:
    """What a mask's path says of it."""

    claim: Claim
    # May be the name of its class.
    hint: str
    # Tells the mask from others of its photo.
    layer: str
    numbers_objects: bool
    # Of several renderings of one mask, those with the lowest rank are read.
    rank: int


class _MaskSet:
    def __init__(
        self,
        source: ImportSource,
        options: ImportOptions,
        parsed: ParsedLabels,
        pictures: list[Path],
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
        self._pictures = defaultdict(list)
        for picture in pictures:
            self._pictures[picture.stem].append(picture)

    def add(self, claims: list[Claim]) -> None:
        groups = self._renderings(self._roles(claims))
        self._find_frames([group[0].claim for group in groups if len(group) == 1])
        interpreters = self._interpreters([role for group in groups for role in group])
        # A photo with masks in several layers has one file an object.
        layers = Counter(stems for stems, _ in {(_stems(x.claim), x.layer) for x, *_ in groups})
        for group in groups:
            files = [MaskFile(role.claim.file, interpreters[role.claim.file]) for role in group]
            claim = group[0].claim
            is_part = layers[_stems(claim)] > 1 or bool(file_names.key(claim.rest))
            draw = partial(self._draw, files, group[0].hint, is_part)
            references = self._with_picture(claim)
            exact, loose = ((), references) if claim.is_loose else (references, ())
            entry = PhotoEntry(claim.file, exact, draw, layer=group[0].layer, fallbacks=loose)
            subset = self._subsets.subset_of(claim.file, self._roots(claim.file))
            self._parsed.entries.append(replace(entry, subset=subset))

    def _roots(self, file: Path) -> list[Path]:
        return self._source.folders_above(file.parent, _levels_to_root(self._source))

    def _video_classes(self, file: Path) -> dict[int, str] | None:
        """Return the class of each value, if a `meta.json` lists the mask's folder as a video."""
        if self._options.class_file:
            return self._given_videos.get(file.parent.name)
        return self._meta.classes_of(file.parent.name, self._roots(file))

    def _find_frames(self, claims: list[Claim]) -> None:
        self._frames = {
            claim.file
            for claim in claims
            if self._options.tracks or self._video_classes(claim.file) is not None
        }
        if not self._options.as_is:
            whole = (
                x.file for x in claims if not (file_names.key(x.rest) or x.file in self._frames)
            )
            unlisted = [file for file in whole if not self._list_for(file).entries]
            is_packed = unlisted and packed_list(unlisted, ClassList())
            if found := set() if is_packed else frames_among(unlisted):
                self._frames |= found
                self._parsed.notes.append(
                    "The masks are the frames of a clip, as in DAVIS, so each value was read as "
                    "one object's track. --classes names them as classes."
                )

    def _with_picture(self, claim: Claim) -> tuple[str, ...]:
        """The set's own copy of the photo says more of its path, if there is just one."""
        pictures = self._pictures.get(Path(claim.references[0]).stem, [])
        if len(pictures) > 1:
            own = file_names.key(str(claim.file.parent))
            pictures = [each for each in pictures if file_names.key(str(each.parent)) == own]
        return (*claim.references, str(pictures[0])) if len(pictures) == 1 else claim.references

    def _roles(self, claims: list[Claim]) -> list[_Role]:
        own = _classes_in_names([claim.rest for claim in claims])
        class_folders = train_class_folders(claim.file for claim in claims)
        filed = [_class_in_folders(claim, class_folders) for claim in claims]
        are_several = len(set(own) - {""}) > 1, len(set(filed)) > 1
        is_default = self._options.class_name == DEFAULT_CLASS
        roles = []
        for claim, name, folder in zip(claims, own, filed, strict=True):
            # A word that all masks share may be just another word for "mask".
            name = name if are_several[0] or (is_default and len(name) > 2) else ""
            is_plain = claim.folders[:1] == (folder,) and file_names.class_in(folder) == folder
            folder = folder if are_several[1] or (is_default and is_plain) else ""
            layer = "/".join(filter(None, (folder, *file_names.key(claim.rest))))
            near = [claim.rest, *(claim.folders[:2] or [self._source.folder.name])]
            instances = any(file_names.has(file_names.OBJECTS, text) for text in near)
            rank = max(map(file_names.rendering_rank, near))
            roles.append(_Role(claim, name or folder, layer, instances, rank))
        return roles

    def _renderings(self, roles: list[_Role]) -> list[list[_Role]]:
        """Each mask, with its object mask if it has both. Copies in other colours are left out."""
        alike = defaultdict(list)
        for role in roles:
            path = role.claim.file.parent.relative_to(self._source.folder).as_posix()
            alike[file_names.key(path), _stems(role.claim), role.layer].append(role)
        groups, spare = [], []
        for rivals in alike.values():
            kinds = [[r for r in rivals if r.numbers_objects == kind] for kind in (False, True)]
            lowest = [min((r.rank for r in kind), default=0) for kind in kinds]
            best = [[r for r in kind if r.rank == lowest[n]] for n, kind in enumerate(kinds)]
            chosen = best[0] + best[1]
            spare += [role.claim.file for role in rivals if role not in chosen]
            groups += [chosen] if max(map(len, best)) == 1 else [[role] for role in chosen]
        if spare:
            self._parsed.notes.append(
                f"Not read: {counted(len(spare), 'other rendering')} of the same masks, as "
                f"{spare[0].name}."
            )
        self._paired = {group[1].claim.file for group in groups if len(group) == 2}
        return groups

    def _interpreters(self, roles: list[_Role]) -> dict[Path, ValueInterpreter]:
        # Class masks and object masks are scanned apart, even where they share a list.
        sets: dict[tuple[ClassList, bool, bool], list[Path]] = defaultdict(list)
        for role in roles:
            file = role.claim.file
            by_name = role.numbers_objects and not self._given and not self._options.as_is
            is_known = file in self._paired or file in self._frames
            instances = self._options.instances or by_name or is_known
            sets[self._list_for(file), instances, role.numbers_objects].append(file)
        interpreters: dict[Path, ValueInterpreter] = {}
        for (found, are_objects, _), files in sets.items():
            listed = found if self._options.as_is else packed_list(files, found) or found
            instances = are_objects and not listed.packed
            interpreter = ValueInterpreter(listed, MaskConvention(instances or None), self._options)
            interpreters |= dict.fromkeys(files, interpreter.scan(files, self._source.cancel))
            self._parsed.classes += interpreter.classes
            notes = interpreter.notes
            if listed.packed:
                notes.append(f"Each value is 1000 x class + object. Classes: {listed.title}.")
            if instances and not (self._options.instances or self._frames.issuperset(files)):
                notes.append("Each value of a mask that is named for instances is an object.")
            self._parsed.notes += [note for note in notes if note not in self._parsed.notes]
        return interpreters

    def _list_for(self, file: Path) -> ClassList:
        if self._given:
            return self._given
        folders = self._source.folders_above(file.parent, _levels_above(self._source))
        found = self._finder.nearest(folders, self._source.folder)
        return found if found.entries else cityscapes_list(file)

    def _draw(
        self, files: list[MaskFile], hint: str, is_part: bool, collector: LabelCollector
    ) -> None:
        mask, interpreter = files[0], files[0].interpreter
        video_classes = self._video_classes(mask.path)
        folder = collector.photo.parent
        if video_classes is not None or hint in (
            folder.name,
            *map(file_names.class_in, folder.parts),
        ):
            hint = ""

        def default_class() -> str:
            if not hint:
                return interpreter.only_name or self._options.class_name
            collector.notes.add("A mask's class was taken from its name or its folder's")
            return interpreter.listed_name(hint) or class_name(hint)

        if files[-1].interpreter.listed.packed:
            draw_packed(collector, files[-1], as_tracks=self._options.tracks)
            return
        if len(files) == 2:
            draw_pair(collector, mask, files[1], default_class)
            return
        regions = interpreter.regions(mask.path, collector)
        alone = is_part and len(regions) == 1 and interpreter.has_one_object_a_file
        for shade, region in regions.items():
            is_named = (
                (alone or interpreter.has_one_shade) and hint and interpreter.listed_name(hint)
            )
            name = None if is_named else interpreter.name(shade, collector, alone=alone)
            name = (video_classes or {}).get(shade.number or 0, name)
            track = str(shade) if mask.path in self._frames else ""
            properties = ObjectProperties(track=track, track_scope=str(mask.path.parent))
            collector.add(name or default_class(), region, properties)


def _stems(claim: Claim) -> tuple[str, ...]:
    return tuple(Path(reference).name for reference in claim.references)


def _classes_in_names(names: list[str]) -> list[str]:
    """Among other classes, and with no other subset about, `train` is the vehicle."""
    classes = list(map(file_names.class_in, names))
    said = [set(map(subset_named, file_names.words(name))) for name in names]
    if not any(classes) or any(each & {VAL, TEST} for each in said):
        return classes
    return [x or (TRAIN if TRAIN in each else "") for x, each in zip(classes, said, strict=True)]


def _class_in_folders(claim: Claim, class_folders: Collection[PurePath]) -> str:
    """Return the class that the nearest of the mask's folders names, or an empty string."""
    for name, folder in zip(claim.folders, claim.file.parents, strict=False):
        is_role = file_names.has(file_names.MASK, name) or subset_named(name)
        if found := file_names.class_in(name) if is_role and folder not in class_folders else name:
            return found
    return ""


def _own_key(source: ImportSource) -> Path | None:
    """The key file of a set that divseg exported."""
    file = find_file(source.folders_above(source.folder, _levels_to_root(source)), [KEY_FILE])
    key = load_json(file) if file else None
    return file if isinstance(key, dict) and "style" in key else None
