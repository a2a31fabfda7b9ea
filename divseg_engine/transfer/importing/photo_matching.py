"""Finding the project's photo for each entry of an import."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path, PurePosixPath

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.files.planes import plane_name
from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.file_names import original_stems, spelling
from divseg_engine.formats.common.subsets import subset_named
from divseg_engine.formats.reading import PhotoEntry, PlaneChoice
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.photo_signature import (
    MAX_COPY_DISTANCE,
    PhotoSignature,
    SignatureIndex,
    read_signature,
)
from divseg_engine.project.photo_index import PhotoIndex, absent_photo, only_photo

Score = tuple[float, ...]

# How a photo was found, from the weakest evidence to the strongest.
_RENAMED, _FALLBACK, _NAMED = range(3)


@dataclass(frozen=True)
class PhotoMatchingParameters:
    """The tuned numbers for comparing a photo with its copy. The values were chosen by hand."""

    # An embedded copy that correlates this well with the named photo is a retouched version of it.
    min_embedded_correlation: float = 0.8
    # A copy beside the labels that correlates less with the photo of its name shows something else.
    min_named_correlation: float = 0.4
    # Photos tie if their distance is at most `tie_factor` times the smallest, plus `tie_margin`.
    tie_factor: float = 1.3
    # It is in grey levels, and lets photos tie when the smallest distance is 0.
    tie_margin: float = 0.1


_PARAMS = PhotoMatchingParameters()


@dataclass(frozen=True)
class Pairing:
    """The photo that was found for an entry."""

    photo: str
    # If several entries match one photo, the highest score wins.
    score: Score
    notes: set[str] = field(default_factory=set)
    copy_shape: Shape | None = None


class PhotoMatcher:
    """Finds photos by pixels, path, size and folder names, in that order of weight.

    A copy of the photo that is embedded in the labels, or lies beside them, outweighs any name.
    Paths are matched from their end. The declared size, and then the folder names, break ties.
    Names that an upload has changed are tried last. With `by_name`, pixels are not compared.
    """

    def __init__(
        self, folder: Path, photos: list[str], *, by_name: bool, cancel: CancelToken | None
    ) -> None:
        self._folder, self._photos, self._by_name = folder, photos, by_name
        self._index = PhotoIndex(folder, photos)
        self._signatures = SignatureIndex(folder, photos, cancel)

    def find(self, entry: PhotoEntry, photo_copy: Path | None) -> Pairing:
        """Return the entry's photo, or raise `InputError`. `photo_copy` came with the labels."""
        scores = self._scores(entry)
        named = self._best(scores, entry)
        notes = set()
        signature = None
        if photo_copy and not self._by_name:
            shown, signature = self._by_pixels(photo_copy, scores, bool(entry.embedded_photo))
            scores = scores if shown is None else shown
        if not scores:
            raise absent_photo((entry.references + entry.fallbacks)[0])
        photo = only_photo(self._best(scores, entry))
        levels = {score[0] for score in scores.values()}
        if photo not in named:
            notes.add("Labels went to the photo that they were drawn on, which has another name")
        elif scores[photo][0] == _RENAMED:
            notes.add("A photo was found under the name that it had before or after an upload")
        elif levels >= {_NAMED, _FALLBACK}:
            taken = "own name" if scores[photo][0] == _NAMED else "path, whose photo fits its size,"
            notes.add(
                f"A file is named for one photo and its path is another's; its {taken} was used"
            )
        copy_shape = signature.shape if signature and scores[photo][0] == _RENAMED else None
        return Pairing(
            photo, (*scores[photo], *self._folder_agreement(photo, entry)), notes, copy_shape
        )

    def _scores(self, entry: PhotoEntry) -> dict[str, Score]:
        """Score the photos whose paths match. A score's first item says how the photo was found."""
        scores: dict[str, Score] = {}
        for level, references in ((_FALLBACK, entry.fallbacks), (_NAMED, entry.references)):
            scores |= {p: (level, *score) for p, score in self._index.scores(references).items()}
        if scores:
            return scores
        for reference in (*entry.references, *entry.fallbacks):
            stem = _stem(_file_name(reference))
            for earlier in original_stems(stem):
                if photos := self._by_spelling.get(spelling(earlier)):
                    return {
                        photo: (_RENAMED, PurePosixPath(photo).stem == earlier) for photo in photos
                    }
            if photos := self._by_original.get(spelling(stem)):
                return dict.fromkeys(photos, (_RENAMED,))
        return {}

    def _best(self, scores: dict[str, Score], entry: PhotoEntry) -> list[str]:
        """Return the best photos by declared size, then by score, and then by folder names."""
        if len(scores) < 2:
            return list(scores)
        tops = {score[0]: score for score in sorted(scores.values())}
        best = [photo for photo, score in scores.items() if score == tops[score[0]]]
        best = [photo for photo in best if self._fits(photo, entry.shape)] or best
        ranks = {photo: (scores[photo], self._folder_agreement(photo, entry)) for photo in best}
        top = max(ranks.values())
        return [photo for photo in best if ranks[photo] == top]

    def _fits(self, photo: str, shape: Shape | None) -> bool:
        if shape:
            with suppress(InputError):
                header = Photo(self._folder / photo).header()
                is_turned = header.orientation > 4 and shape == header.shape[::-1]
                return shape == header.shape or is_turned
        return False

    def _folder_agreement(self, photo: str, entry: PhotoEntry) -> Score:
        """Score how well the photo's folders agree with those of the label file.

        For example, `val/masks/a.png` is for `val/images/a.jpg`, and not for `train/images/a.jpg`.
        """
        folders = PurePosixPath(photo).parent.parts
        pairs = zip(entry.file.parts, self._folder.parts, strict=False)
        shared = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
        # A file that labels many photos may name their subset, as `instances_val.json` does.
        subsets = file_names.subsets_in(entry.file.stem) if entry.name_in_file else ()
        theirs = _folder_words([*entry.file.parts[shared:-1], *subsets])
        is_mask = bool(folders) and file_names.has_word(file_names.MASK, folders[-1])
        return not is_mask, len(_folder_words(folders) & theirs)

    def _by_pixels(
        self, photo_copy: Path, scores: dict[str, Score], is_embedded: bool
    ) -> tuple[dict[str, Score] | None, PhotoSignature | None]:
        """Return the scores of the photos that look like the copy, and its signature if resized.

        The scores are None if the pixels give no evidence. Raises `InputError` if they contradict
        the name.
        """
        if copies := self._signatures.copies_of(photo_copy):
            named = {photo: scores[photo] for photo in copies if photo in scores}
            return named or dict.fromkeys(copies, (_RENAMED,)), None
        if not (scores or is_embedded) or (signature := read_signature(photo_copy)) is None:
            return None, None
        signatures = {photo: own for photo in scores if (own := self._signatures.of(photo))}
        distances = {
            photo: distance
            for photo, own in signatures.items()
            if (distance := signature.distance(own)) <= MAX_COPY_DISTANCE
        }
        is_renamed = not is_embedded and all(score[0] == _RENAMED for score in scores.values())
        # The copy may be one of several that were mirrored or cropped for augmentation.
        if is_renamed:
            unmirrored = [p for p in distances if not signature.is_mirror_of(signatures[p])]
            if distances := {p: distances[p] for p in unmirrored}:
                return {p: (_RENAMED, -distances[p]) for p in _closest(distances)}, signature
        elif is_embedded and not distances:
            distances = self._signatures.similar_to(signature)
        if distances:
            return {p: scores.get(p, (_RENAMED,)) for p in _closest(distances)}, None
        if not signatures:
            return None, None
        minimum = _PARAMS.min_embedded_correlation if is_embedded else _PARAMS.min_named_correlation
        correlated = {
            p: scores[p] for p, own in signatures.items() if signature.correlation(own) >= minimum
        }
        if correlated and not is_renamed:
            return correlated, None
        # A file of another type with the photo's stem may be a mask or a preview, and no copy.
        has_other_type = all(PurePosixPath(p).suffix != photo_copy.suffix for p in signatures)
        if has_other_type and not (is_embedded or is_renamed):
            return None, None
        what = "its embedded photo" if is_embedded else f"its photo {photo_copy.name}"
        raise InputError(
            f"{what} does not look like {next(iter(signatures))}; --as-is goes by the names alone"
        )

    @cached_property
    def _by_spelling(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for photo in self._photos:
            found[spelling(PurePosixPath(photo).stem)].append(photo)
        return {key: photos for key, photos in found.items() if key}

    @cached_property
    def _by_original(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for photo in self._photos:
            for stem in original_stems(PurePosixPath(photo).stem):
                found[spelling(stem)].append(photo)
        return {key: photos for key, photos in found.items() if key}


def on_plane(pairing: Pairing, plane: PlaneChoice | None, shape: tuple[int, ...]) -> Pairing:
    """Move a pairing from a file to the plane that is meant. Raises `InputError`.

    `shape` is that of the file's stack, or () if the file is one photo.
    """
    file, chosen = pairing.photo, plane or PlaneChoice(0)
    if not shape:
        if any(chosen):
            raise InputError(f"it is for a plane of a stack, and {file} is one photo here")
        return pairing
    # A stack with one axis may run through time or through depth.
    depth, total = shape[-1] if len(shape) > 1 else 1, math.prod(shape)
    index = chosen.time * depth + chosen.depth
    if chosen.total not in (0, total) or not 0 <= index < total:
        raise InputError(f"its planes do not fit {file}, which has {total:,}")
    notes = set() if plane else {"Labels that name no plane of their stack went to its first plane"}
    return replace(pairing, photo=plane_name(file, shape, index), notes=pairing.notes | notes)


class PhotoCopies:
    """Finds the copies of photos that lie with the labels."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._by_stem: dict[Path, list[Path]] = defaultdict(list)
        for file in files:
            if file.suffix.lower() in PHOTO_SUFFIXES:
                self._by_stem[file.with_suffix("")].append(file)

    def of(self, entry: PhotoEntry) -> Path | None:
        for reference in (*entry.references, *entry.fallbacks) if self._by_stem else ():
            path = Path(os.path.normpath(reference.replace("\\", "/")))
            found = self._by_stem.get(path.parent / path.stem, [])
            if path in found or (len(found) == 1 and path.suffix == ".*"):
                return path if path in found else found[0]
        return None


def _closest(distances: dict[str, float]) -> list[str]:
    """Return the photos that are as close as the closest, within compression noise."""
    minimum = min(distances.values())
    return [
        photo
        for photo, distance in distances.items()
        if distance <= _PARAMS.tie_factor * minimum + _PARAMS.tie_margin
    ]


def _folder_words(folders: Sequence[str]) -> set[str]:
    bare = (re.sub("annot$", "", folder) for folder in folders)
    keys = (file_names.matching_key(subset_named(folder) or folder) for folder in bare)
    return {subset_named(word) or word for key in keys for word in (*key, "/".join(key))} - {""}


def _file_name(reference: str) -> str:
    return re.split(r"[\\/]", reference)[-1]


def _stem(name: str) -> str:
    stem, _, suffix = name.partition("?")[0].rpartition(".")
    return stem if suffix == "*" or f".{suffix.lower()}" in PHOTO_SUFFIXES else name
