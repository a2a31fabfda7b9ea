"""What the paths of masks say: a class, a layer, and which files render the same mask."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path, PurePath

from divseg_engine.core.report import counted
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.subsets import subset_named, train_class_folders
from divseg_engine.formats.png.photo_pairing import MaskPairing
from divseg_engine.project.labels.photo_labels import TEST, TRAIN, VAL


@dataclass(frozen=True)
class MaskPath:
    """What a mask's path says about it."""

    pairing: MaskPairing
    # A word of the path that may be the name of its class.
    hint: str
    # Distinguishes the mask from others of the same photo.
    layer: str
    has_object_ids: bool
    # Of several renderings of one mask, those with the lowest rank are read.
    rank: int


def read_paths(pairings: list[MaskPairing], folder_name: str, is_default: bool) -> list[MaskPath]:
    """Interpret the masks' paths. `is_default` says that the user has named no class."""
    own = _classes_in_names([pairing.rest for pairing in pairings])
    class_folders = train_class_folders(pairing.file for pairing in pairings)
    folder_classes = [_class_in_folders(pairing, class_folders) for pairing in pairings]
    are_several = len(set(own) - {""}) > 1, len(set(folder_classes)) > 1
    masks = []
    for pairing, name, folder in zip(pairings, own, folder_classes, strict=True):
        # A word that all masks share may be just another word for "mask".
        name = name if are_several[0] or (is_default and len(name) > 2) else ""
        is_plain = pairing.folders[:1] == (folder,) and file_names.class_in(folder) == folder
        folder = folder if are_several[1] or (is_default and is_plain) else ""
        layer = "/".join(filter(None, (folder, *file_names.matching_key(pairing.rest))))
        near = [pairing.rest, *(pairing.folders[:2] or [folder_name])]
        instances = any(file_names.has_word(file_names.OBJECTS, text) for text in near)
        rank = max(map(file_names.rendering_rank, near))
        masks.append(MaskPath(pairing, name or folder, layer, instances, rank))
    return masks


def group_renderings(masks: list[MaskPath], root: Path, notes: list[str]) -> list[list[MaskPath]]:
    """Group each class mask with its instance mask. Coloured copies of a mask are left out."""
    alike = defaultdict(list)
    for mask in masks:
        path = mask.pairing.file.parent.relative_to(root).as_posix()
        alike[file_names.matching_key(path), photo_names(mask.pairing), mask.layer].append(mask)
    groups, unused = [], []
    for versions in alike.values():
        kinds = [[r for r in versions if r.has_object_ids == kind] for kind in (False, True)]
        lowest = [min((r.rank for r in kind), default=0) for kind in kinds]
        best = [[r for r in kind if r.rank == lowest[n]] for n, kind in enumerate(kinds)]
        chosen = best[0] + best[1]
        unused += [mask.pairing.file for mask in versions if mask not in chosen]
        groups += [chosen] if max(map(len, best)) == 1 else [[mask] for mask in chosen]
    if unused:
        notes.append(
            f"Not read: {counted(len(unused), 'other rendering')} of the same masks, like "
            f"{unused[0].name}."
        )
    return groups


def photo_names(pairing: MaskPairing) -> tuple[str, ...]:
    return tuple(Path(reference).name for reference in pairing.references)


def _classes_in_names(names: list[str]) -> list[str]:
    """Return the class in each name. Among classes, with no val or test, `train` is the vehicle."""
    classes = list(map(file_names.class_in, names))
    said = list(map(file_names.subsets_in, names))
    if not any(classes) or any(each & {VAL, TEST} for each in said):
        return classes
    return [x or (TRAIN if TRAIN in each else "") for x, each in zip(classes, said, strict=True)]


def _class_in_folders(pairing: MaskPairing, class_folders: Collection[PurePath]) -> str:
    """Return the class that the nearest of the mask's folders names, or an empty string."""
    for name, folder in zip(pairing.folders, pairing.file.parents, strict=False):
        is_role = file_names.has_word(file_names.MASK, name) or subset_named(name)
        if found := file_names.class_in(name) if is_role and folder not in class_folders else name:
            return found
    return ""
