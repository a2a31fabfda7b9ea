"""Finding each entry's photo, from all the evidence: pixels, size, names and folders."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from pathlib import Path, PurePosixPath

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken
from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.file_names import original_stems, spelling
from divseg_engine.formats.common.subsets import subset_named
from divseg_engine.formats.reading import PhotoEntry
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.photo_signature import (
    SAME,
    PhotoSignature,
    SignatureIndex,
    read_signature,
)
from divseg_engine.project.photo_index import PhotoAbsent, PhotoIndex

Score = tuple[float, ...]

_LISTED_RIVALS = 3
# How a photo was found. The higher, the surer.
_RENAMED, _FALLBACK, _NAMED = range(3)
# The least kinship of a retouched photo with its embedded copy, and with a namesake.
_RETOUCHED, _UNRELATED = 0.8, 0.4


@dataclass(frozen=True)
class Pairing:
    photo: str
    # Settles which of several entries are the photo's.
    score: Score
    notes: set[str] = field(default_factory=set)
    copy_shape: Shape | None = None


class PhotoMatcher:
    def __init__(
        self, folder: Path, photos: list[str], *, by_name: bool, cancel: CancelToken | None
    ) -> None:
        self._folder, self._photos, self._by_name = folder, photos, by_name
        self._index = PhotoIndex(folder, photos)
        self._signatures = SignatureIndex(folder, photos, cancel)

    def find(self, entry: PhotoEntry, picture: Path | None) -> Pairing:
        """`picture` is the copy of the photo that came with the entry. Raises `InputError`."""
        scores = self._scores(entry)
        named = self._best(scores, entry)
        notes = set()
        signature = None
        if picture and not self._by_name:
            shown, signature = self._by_pixels(
                picture, scores, is_embedded=bool(entry.embedded_photo)
            )
            if shown is not None:
                scores = shown
        if not scores:
            wanted = _file_name((entry.references + entry.fallbacks)[0]).removesuffix(".*")
            raise PhotoAbsent(f"no photo in the folder is named {wanted[:200]!r}")
        [photo, *rivals] = self._best(scores, entry)
        if rivals:
            raise InputError(f"it could belong to {' or '.join([photo, *rivals][:_LISTED_RIVALS])}")
        tiers = {score[0] for score in scores.values()}
        if photo not in named:
            notes.add("Labels went to the photo that they were drawn on, which has another name")
        elif scores[photo][0] == _RENAMED:
            notes.add("A photo was found under the name that it had before or after an upload")
        elif tiers >= {_NAMED, _FALLBACK}:
            taken = "own name" if scores[photo][0] == _NAMED else "path, whose photo fits its size,"
            notes.add(
                f"A file is named for one photo and its path is another's; its {taken} counted"
            )
        copy_shape = signature.shape if signature and scores[photo][0] == _RENAMED else None
        return Pairing(photo, (*scores[photo], *self._closeness(photo, entry)), notes, copy_shape)

    def _scores(self, entry: PhotoEntry) -> dict[str, Score]:
        scores: dict[str, Score] = {}
        for tier, references in ((_FALLBACK, entry.fallbacks), (_NAMED, entry.references)):
            scores |= {p: (tier, *score) for p, score in self._index.scores(references).items()}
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
        """The best of each tier, narrowed by the declared size, and then by their folders."""
        if len(scores) < 2:
            return list(scores)
        tops = {score[0]: score for score in sorted(scores.values())}
        best = [photo for photo, score in scores.items() if score == tops[score[0]]]
        best = [photo for photo in best if self._fits(photo, entry.shape)] or best
        ranks = {photo: (scores[photo], self._closeness(photo, entry)) for photo in best}
        top = max(ranks.values())
        return [photo for photo in best if ranks[photo] == top]

    def _fits(self, photo: str, shape: Shape | None) -> bool:
        if shape:
            with suppress(InputError):
                header = Photo(self._folder / photo).header()
                return shape == header.shape or (
                    header.orientation > 4 and shape == header.shape[::-1]
                )
        return False

    def _closeness(self, photo: str, entry: PhotoEntry) -> Score:
        """`val/masks/a.png` is for `val/images/a.jpg`, and not for `train/images/a.jpg`."""
        folders = PurePosixPath(photo).parent.parts
        pairs = zip(entry.file.parts, self._folder.parts, strict=False)
        shared = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
        theirs = _folder_words([*entry.file.parts[shared:-1], *_subset_in(entry)])
        is_mask = bool(folders) and file_names.has(file_names.MASK, folders[-1])
        return not is_mask, len(_folder_words(folders) & theirs)

    def _by_pixels(
        self, picture: Path, scores: dict[str, Score], *, is_embedded: bool
    ) -> tuple[dict[str, Score] | None, PhotoSignature | None]:
        """The photos that show the picture. None if it tells nothing, and an error if it denies."""
        if copies := self._signatures.copies_of(picture):
            named = {photo: scores[photo] for photo in copies if photo in scores}
            return named or dict.fromkeys(copies, (_RENAMED,)), None
        if not (scores or is_embedded) or (signature := read_signature(picture)) is None:
            return None, None
        signatures = {photo: own for photo in scores if (own := self._signatures.of(photo))}
        gaps = {
            photo: gap for photo, own in signatures.items() if (gap := signature.gap(own)) <= SAME
        }
        is_renamed = not is_embedded and all(score[0] == _RENAMED for score in scores.values())
        if is_renamed:  # it may be one of several mirrored or cropped copies
            gaps = {p: gap for p, gap in gaps.items() if not signature.is_mirror_of(signatures[p])}
            if gaps:
                return {p: (_RENAMED, -gaps[p]) for p in _closest(gaps)}, signature
        elif gaps := gaps or (self._signatures.showing(signature) if is_embedded else {}):
            return {p: scores.get(p, (_RENAMED,)) for p in _closest(gaps)}, None
        if not signatures:
            return None, None
        least = _RETOUCHED if is_embedded else _UNRELATED
        akin = {
            p: scores[p] for p, own in signatures.items() if signature.correlation(own) >= least
        }
        if akin and not is_renamed:
            return akin, None
        if (
            not is_embedded
            and not is_renamed
            and all(PurePosixPath(p).suffix != picture.suffix for p in signatures)
        ):
            return None, None
        what = "its embedded photo" if is_embedded else f"its photo {picture.name}"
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


class Pictures:
    """The copies of photos that lie with the labels."""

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


def _closest(gaps: dict[str, float]) -> list[str]:
    """Those that saving again cannot tell apart."""
    least = min(gaps.values())
    return [photo for photo, gap in gaps.items() if gap <= 1.3 * least + 0.1]


def _folder_words(folders: Sequence[str]) -> set[str]:
    bare = (re.sub("annot$", "", folder) for folder in folders)
    keys = (file_names.key(subset_named(folder) or folder) for folder in bare)
    return {subset_named(word) or word for key in keys for word in (*key, "/".join(key))} - {""}


def _subset_in(entry: PhotoEntry) -> list[str]:
    """As in `instances_val.json`, for a file that holds many photos' labels."""
    return (
        list(filter(subset_named, file_names.words(entry.file.stem))) if entry.name_in_file else []
    )


def _file_name(reference: str) -> str:
    return re.split(r"[\\/]", reference)[-1]


def _stem(name: str) -> str:
    stem, _, suffix = name.partition("?")[0].rpartition(".")
    return stem if suffix == "*" or f".{suffix.lower()}" in PHOTO_SUFFIXES else name
