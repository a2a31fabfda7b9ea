"""Pairing the photos of a folder with their scribbles, probability maps and previous masks."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.formats.common.source import files_under
from divseg_engine.imaging.other_files import why_no_photos
from divseg_engine.imaging.probability_file import PROBABILITY_SUFFIXES
from divseg_engine.project.photo_index import PhotoAbsent, PhotoIndex, companion_references


@dataclass
class PromptFiles:
    # The files by role, for each photo that has a prompt.
    by_photo: dict[str, dict[str, Path]] = field(default_factory=dict)
    photos_without_prompt: int = 0
    # Messages about files that belong to no photo, and about those whose photo is not clear.
    unused: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def pair_prompt_files(folder: Path, photos: list[str], folders: Mapping[str, Path]) -> PromptFiles:
    """Match the files in each role's folder to the photos in `folder`, by their names.

    With no `folders`, every photo is listed without files, since a box or clicks serve them all.
    """
    root, paired = folder.resolve(), PromptFiles()
    listed = {role: _list_files(role, place, root) for role, place in folders.items()}
    prompt_files = {file for files in listed.values() for file in files}
    photos = [photo for photo in photos if root / photo not in prompt_files]
    if not photos:
        raise InputError(why_no_photos(folder))
    index = PhotoIndex(root, photos)
    by_role = {role: _match(index, files, paired) for role, files in listed.items()}
    for photo in photos:
        found = {role: matched[photo] for role, matched in by_role.items() if photo in matched}
        if found or not folders:
            paired.by_photo[photo] = found
    if not paired.by_photo:
        places = " or ".join(map(str, folders.values()))
        raise InputError(f"{places}: no file there is named like a photo in {root}")
    paired.photos_without_prompt = len(photos) - len(paired.by_photo)
    return paired


def _list_files(role: str, folder: Path, root: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: for a folder of photos, --{role} must name a folder")
    folder = folder.resolve()
    files = files_under(folder, PHOTO_SUFFIXES | set(PROBABILITY_SUFFIXES))
    if not root.is_relative_to(folder):
        return files
    # Among the photos themselves, only `a_scribbles.png` and the like can be told from a photo.
    return [file for file in files if len(companion_references(file)) > 1 or file.suffix == ".npy"]


def _match(index: PhotoIndex, files: list[Path], paired: PromptFiles) -> dict[str, Path]:
    """Return the best file for each photo, and note the other files in `paired`."""
    candidates = defaultdict(list)
    for file in files:
        try:
            match = index.find(companion_references(file))
            candidates[match.photo].append((match.score, file))
        except PhotoAbsent as error:
            paired.unused.append(f"{file}: {error}")
        except InputError as error:
            paired.failures.append(f"{file}: {error}")
    matched = {}
    for photo, scored in candidates.items():
        (score, file), *others = sorted(scored, reverse=True)
        if others and others[0][0] == score:
            paired.failures.append(f"{file}: {others[0][1]} is for {photo} too; remove one of them")
        else:
            matched[photo] = file
            paired.unused += [f"{other}: {file} fits {photo} better" for _, other in others]
    return matched
