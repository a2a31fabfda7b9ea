"""Reading folders of mask images."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.masks import words
from divseg_engine.dataset.exchange.formats.masks.clips import frames_among
from divseg_engine.dataset.exchange.formats.masks.drawing import MaskFile, draw_pair
from divseg_engine.dataset.exchange.formats.masks.finding import sort_images
from divseg_engine.dataset.exchange.formats.masks.legend import ClassList, ListFinder, read_list
from divseg_engine.dataset.exchange.formats.masks.meaning import Convention, Meaning
from divseg_engine.dataset.exchange.formats.masks.owners import Claim, claim_photos
from divseg_engine.dataset.exchange.formats.masks.public_sets import CITYSCAPES
from divseg_engine.dataset.exchange.formats.place import Place, find_file
from divseg_engine.dataset.exchange.formats.png import KEY_FILE, OBJECT_STYLES
from divseg_engine.dataset.exchange.formats.reading import PhotoEntry, Sheet, Source, Traits
from divseg_engine.dataset.exchange.formats.writing import subset_named
from divseg_engine.dataset.exchange.texts.decoding import Refusal, load_json
from divseg_engine.dataset.exchange.texts.listed_class import ListedClass, class_name, colour_of
from divseg_engine.dataset.labels.classes import DEFAULT_CLASS
from divseg_engine.dataset.project.photo_index import companion_references
from divseg_engine.errors import InputError
from divseg_engine.files.listing import PHOTO_SUFFIXES
from divseg_engine.images.rasters import flat, read_raster
from divseg_engine.report import counted

_SAMPLED = 4
_FLAT_SHARE = 0.4  # of a mask's pixels equal all their neighbours, even after JPEG
_LABEL_STUDIO_BRUSH = re.compile(r"task-\d+-annotation-\d+-by-.*")


def recognise(place: Place) -> bool:
    if place.is_file:
        return place.path.suffix.lower() in PHOTO_SUFFIXES
    masks = sort_images(place).masks
    masks = masks[:: len(masks) // _SAMPLED + 1]
    # Without other labels about, say why a mask is none when it is read.
    has_texts = any(file.suffix.lower() in (".json", ".xml", ".txt") for file in place.files)
    return any(not has_texts or _is_flat(file) for file in masks)


def _is_flat(file: Path) -> bool:
    with suppress(InputError):
        return bool(flat(np.atleast_3d(read_raster(file).samples)[..., 0]).mean() > _FLAT_SHARE)
    return False


def read(place: Place, options: ImportOptions) -> Source:
    images = sort_images(place)
    source = Source(mask_files=images.masks + images.previews)
    if not images.masks:
        return source
    if all(_LABEL_STUDIO_BRUSH.fullmatch(file.stem) for file in images.masks):
        raise Refusal(
            f"{place.path}: Label Studio names these masks by their tasks, not by their photos; "
            "export its JSON and import that"
        )
    if images.previews:
        previews = counted(len(images.previews), "image")
        source.notes.append(
            f"Not read: {previews} named as previews, as {images.previews[0].name}."
        )
    if not options.class_file and (key := _own_key(place)):
        return _read_own(key, images.masks, source, options)
    photos = {*place.photos, *images.pictures}.difference(source.mask_files)
    claims = claim_photos(images.masks, sorted(photos), place.folder, source.notes)
    _MaskSet(place, options, source, images.pictures).add(claims)
    return source


def _levels_above(place: Place) -> int:
    """A list may lie beside the masks' folder, or beside that of all subsets' masks."""
    return 2 if subset_named(place.folder.name) or subset_named(place.folder.parent.name) else 1


@dataclass(frozen=True)
class _Role:
    """What a mask's path says of it."""

    claim: Claim
    # May be the name of its class.
    hint: str
    # Tells the mask from others of its photo.
    layer: str
    numbers_objects: bool
    is_second_best: bool


class _MaskSet:
    def __init__(
        self, place: Place, options: ImportOptions, source: Source, pictures: list[Path]
    ) -> None:
        self._place, self._options, self._source = place, options, source
        self._finder = ListFinder(options.encoding, source.notes)
        self._given = (
            read_list(options.class_file, options.encoding) if options.class_file else None
        )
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
        meanings = self._meanings([role for group in groups for role in group])
        # A photo with masks in several layers has one file an object.
        layers = Counter(stems for stems, _ in {(_stems(x.claim), x.layer) for x, *_ in groups})
        for group in groups:
            files = [MaskFile(role.claim.file, meanings[role.claim.file]) for role in group]
            claim = group[0].claim
            is_part = layers[_stems(claim)] > 1 or bool(words.key(claim.rest))
            draw = partial(self._draw, files, group[0].hint, is_part)
            references = self._with_picture(claim)
            exact, loose = ((), references) if claim.is_loose else (references, ())
            entry = PhotoEntry(claim.file, exact, draw, layer=group[0].layer, fallbacks=loose)
            self._source.entries.append(entry)

    def _find_frames(self, claims: list[Claim]) -> None:
        if self._options.tracks:
            self._frames = {claim.file for claim in claims}
        elif not self._options.as_is:
            whole = (claim.file for claim in claims if not words.key(claim.rest))
            self._frames = frames_among(x for x in whole if not self._list_for(x).entries)
            if self._frames:
                self._source.notes.append(
                    "The masks are the frames of a clip, as in DAVIS, so each value was read as "
                    "one object's track. --classes names them as classes."
                )

    def _with_picture(self, claim: Claim) -> tuple[str, ...]:
        """The set's own copy of the photo says more of its path, if there is just one."""
        pictures = self._pictures.get(Path(claim.references[0]).stem, [])
        if len(pictures) > 1:
            own = words.key(str(claim.file.parent))
            pictures = [each for each in pictures if words.key(str(each.parent)) == own]
        return (*claim.references, str(pictures[0])) if len(pictures) == 1 else claim.references

    def _roles(self, claims: list[Claim]) -> list[_Role]:
        own = [words.class_in(claim.rest) for claim in claims]
        filed = [next(filter(None, map(_class_in_folder, claim.folders)), "") for claim in claims]
        are_several = len(set(own) - {""}) > 1, len(set(filed)) > 1
        is_default = self._options.class_name == DEFAULT_CLASS
        roles = []
        for claim, name, folder in zip(claims, own, filed, strict=True):
            # A word that all masks share may be just another word for "mask".
            name = name if are_several[0] or (is_default and len(name) > 2) else ""
            is_plain = claim.folders[:1] == (folder,) and words.class_in(folder) == folder
            folder = folder if are_several[1] or (is_default and is_plain) else ""
            layer = "/".join(filter(None, (folder, *words.key(claim.rest))))
            near = [claim.rest, *(claim.folders[:2] or [self._place.folder.name])]
            instances = any(words.has(words.OBJECTS, text) for text in near)
            second = any(words.has(words.SECOND_BEST, text) for text in near)
            roles.append(_Role(claim, name or folder, layer, instances, second))
        return roles

    def _renderings(self, roles: list[_Role]) -> list[list[_Role]]:
        """Each mask, with its object mask if it has both. Copies in other colours are left out."""
        alike = defaultdict(list)
        for role in roles:
            path = role.claim.file.parent.relative_to(self._place.folder).as_posix()
            alike[words.key(path), _stems(role.claim), role.layer].append(role)
        groups, spare = [], []
        for rivals in alike.values():
            kinds = [[r for r in rivals if r.numbers_objects == kind] for kind in (False, True)]
            best = [[r for r in kind if not r.is_second_best] or kind for kind in kinds]
            chosen = best[0] + best[1]
            spare += [role.claim.file for role in rivals if role not in chosen]
            groups += [chosen] if max(map(len, best)) == 1 else [[role] for role in chosen]
        if spare:
            self._source.notes.append(
                f"Not read: {counted(len(spare), 'other rendering')} of the same masks, as "
                f"{spare[0].name}."
            )
        self._paired = {group[1].claim.file for group in groups if len(group) == 2}
        return groups

    def _meanings(self, roles: list[_Role]) -> dict[Path, Meaning]:
        sets: dict[tuple[ClassList, bool], list[Path]] = defaultdict(list)
        for role in roles:
            file = role.claim.file
            by_name = role.numbers_objects and not self._given and not self._options.as_is
            is_known = file in self._paired or file in self._frames
            instances = self._options.instances or by_name or is_known
            sets[self._list_for(file), instances].append(file)
        meanings: dict[Path, Meaning] = {}
        for (listed, instances), files in sets.items():
            meaning = Meaning(listed, Convention(instances or None), self._options)
            meanings |= dict.fromkeys(files, meaning.survey(files, self._place.cancel))
            self._source.classes += meaning.classes
            notes = meaning.notes
            if instances and not (self._options.instances or self._frames.issuperset(files)):
                notes = [*notes, "Each value of a mask that is named for instances is an object."]
            self._source.notes += [note for note in notes if note not in self._source.notes]
        return meanings

    def _list_for(self, file: Path) -> ClassList:
        if self._given:
            return self._given
        folders = self._place.upwards(file.parent, _levels_above(self._place))
        found = self._finder.nearest(folders, self._place.folder)
        return CITYSCAPES if not found.entries and file.stem.endswith("_gtFine_labelIds") else found

    def _draw(self, files: list[MaskFile], hint: str, is_part: bool, sheet: Sheet) -> None:
        mask, meaning = files[0], files[0].meaning
        hint = "" if hint in map(words.class_in, sheet.photo.parent.parts) else hint

        def default_class() -> str:
            if not hint:
                return meaning.only_name or self._options.class_name
            sheet.notes.add("A mask's class was taken from its name or its folder's")
            return meaning.listed_name(hint) or class_name(hint)

        if len(files) == 2:
            draw_pair(sheet, mask, files[1], default_class)
            return
        regions = meaning.regions(mask.path, sheet)
        alone = is_part and len(regions) == 1 and meaning.has_one_object_a_file
        for shade, region in regions.items():
            is_named = (alone or meaning.has_one_shade) and hint and meaning.listed_name(hint)
            name = None if is_named else meaning.name(shade, sheet, alone=alone)
            track = str(shade) if mask.path in self._frames else ""
            traits = Traits(track=track, track_scope=str(mask.path.parent))
            sheet.add(name or default_class(), region, traits)


def _stems(claim: Claim) -> tuple[str, ...]:
    return tuple(Path(reference).name for reference in claim.references)


def _class_in_folder(name: str) -> str:
    return words.class_in(name) if words.has(words.MASK, name) or subset_named(name) else name


def _own_key(place: Place) -> Path | None:
    """The key file of a set that divseg exported."""
    levels = 3 if "Annotations" in place.folder.parts[-3:] else _levels_above(place)
    file = find_file(place.upwards(place.folder, levels), [KEY_FILE])
    key = load_json(file) if file else None
    return file if isinstance(key, dict) and "style" in key else None


def _read_own(file: Path, masks: list[Path], source: Source, options: ImportOptions) -> Source:
    key = load_json(file)
    try:
        source.classes = [
            ListedClass(class_name(item["name"]), int(item["value"]), colour_of(item["colour"]))
            for item in key["classes"]
        ]
        objects = {stem: list(map(int, ids)) for stem, ids in key.get("objects", {}).items()}
        tracks: dict[str, dict[int, int]] = {}
        for clip in key.get("clips", []):
            by_value = dict(enumerate(map(int, clip["tracks"]), 1))
            tracks |= dict.fromkeys(clip["masks"], by_value)
        photos = {name: str(photo) for name, photo in key.get("photos", {}).items()}
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{file}: its list of classes is damaged") from error
    names = {item.number: item.name for item in source.classes}
    by_colour = {item.colour: item.name for item in source.classes}
    only = source.classes[0].name if len(names) == 1 else options.class_name
    style = "instance" if options.instances or key["style"] in OBJECT_STYLES else key["style"]
    meaning = Meaning(ClassList(), Convention(exact=style != "binary"), options)

    def key_of(mask: Path) -> str:
        return f"{mask.parent.name}/{mask.stem}" if key["style"] == "davis" else mask.stem

    def references(mask: Path) -> tuple[str, ...]:
        """DAVIS numbers the frames afresh, so the key says which photo each was."""
        if key_of(mask) not in photos:
            return companion_references(mask)
        copy = file.parent / "JPEGImages" / Path(*mask.parts[-3:]).with_suffix(".jpg")
        return photos[key_of(mask)], str(copy)

    def draw(mask: Path, sheet: Sheet) -> None:
        ids = dict(enumerate(objects.get(key_of(mask), []), 1))
        for shade, region in meaning.regions(mask, sheet).items():
            if style in ("binary", "instance"):
                name = names.get(ids.get(shade.number or 0), only)
            else:
                # An editor may have saved a palette's colours in place of its numbers.
                shown = None if shade.is_grey else by_colour.get(f"#{shade.colour or 0:06x}")
                name = shown or names.get(shade.number) or f"class {shade}"
            track = tracks.get(key_of(mask), {}).get(shade.number or 0, "")
            sheet.add(name, region, Traits(track=str(track)))

    source.entries = [PhotoEntry(x, references(x), partial(draw, x)) for x in masks]
    return source
