"""Interpreting the names of files and folders: role words such as "mask", and upload prefixes."""

import re
from urllib.parse import unquote

from divseg_engine.core.files.names import folded, without_inner_suffix
from divseg_engine.formats.common.subsets import subset_named

MASK = re.compile(
    r"masks?|labels?|labell?ed|annotations?|annos?|anns?|(train|val|test)?annot|groundtruths?"
    r"|truths?|gts?|gtfine|gtcoarse|segs?|segm|segmentations?|segmaps?|trimaps?|mattes?|alphas?"
    r"|manual|instances?|semantic|(label|instance)(train)?ids|targets?|preds?|predictions?"
)
PHOTO = re.compile(r"(jpeg|png)?images?|imgs?|im|photos?|pictures?|originals?|frames|sat|leftimg")
PREVIEW = re.compile(r"viz|vis|visuali[sz]ations?|overlays?|previews?|thumb(nail)?s?")
OBJECTS = re.compile(r"instances?|instance(train)?ids|inst")
# Of several renderings of one mask, one with such a word is the worse.
_SECOND_BEST = re.compile(r"(label|instance)trainids|second")
_COLOURED = re.compile(r"colou?r(s|ed)?|rgb")
# These words give an image no role, but are not class names either.
_FILLER = re.compile(
    r"ground|binary|machine|json|png|cp|man|first|map|maps|all|class|data|p|obj(ect)?s?"
)

_WORD = re.compile(r"[0-9]+|[^\W0-9_]+")
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])")
_SPELLINGS = (
    (re.compile(r"leftimg8bit", re.IGNORECASE), "leftimg"),
    (re.compile(r"1st[ _]?(ho|manual)|manual1(?![0-9])", re.IGNORECASE), "manual"),
    (re.compile(r"2nd[ _]?(ho|manual)|manual2(?![0-9])", re.IGNORECASE), "manual_second"),
    (re.compile(r"masks_human|^SegmentationClassVisualization$"), "preview"),
    (re.compile(r"gtFine|gtCoarse|(label|instance)(Train)?Ids"), lambda found: found[0].lower()),
)
_HASH = re.compile(r"(?<![^\W_])(?=[a-f]*[0-9])[0-9a-f]{8,}(?![^\W_])")
_DATE = r"(?:19|20)\d\d[01]\d[0-3]\d"
_SUFFIXES = r"(?:[_-](?:jpe?g|png|bmp|tiff?|webp|avif|heic))*"
# What labelling services add to a name. Each pattern's group is the original name.
_UPLOAD_NAMES = (
    re.compile(rf"(.+?){_SUFFIXES}\.rf\.[0-9a-z]+", re.IGNORECASE),  # Roboflow
    re.compile(r"(.+)_(?=.{0,6}[0-9])(?=.{0,6}[a-z])(?=.{1,6}[A-Z])[0-9A-Za-z]{7}"),  # Django
    re.compile(r"[0-9a-f]{8}__(.+)"),  # Label Studio's export
    re.compile(
        rf"(?!{_DATE})[0-9a-f]{{8}}(?:[0-9a-f]{{24}}|(?:-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}})?[-_](.+)"
    ),
)


def split_words(name: str) -> list[str]:
    """Split a name into lower-case words and numbers, also at camel case."""
    return [word.casefold() for word in _WORD.findall(_CAMEL_CASE.sub(" ", _normalised(name)))]


def has_word(pattern: re.Pattern[str], name: str) -> bool:
    """Return whether any word of the name matches the pattern."""
    return any(map(pattern.fullmatch, split_words(name)))


def subsets_in(name: str) -> set[str]:
    """Return the subsets that the name's words stand for, such as val in `instances_val2017`."""
    return set(filter(None, map(subset_named, split_words(name))))


def rendering_rank(name: str) -> int:
    """Return 0 for a mask, 1 for a second choice such as train ids, and 2 for one in colours."""
    return 2 if has_word(_COLOURED, name) else int(has_word(_SECOND_BEST, name))


def matching_key(name: str) -> tuple[str, ...]:
    """Return the name's words without role words, so that `img_007` and `mask7` are equal."""
    return tuple(word.lstrip("0") or "0" for word in split_words(name) if not _is_role(word))


def prefixes(stem: str) -> list[str]:
    """Return the stem up to each of its separators, longest first."""
    return [stem[:n] for n in range(len(stem) - 1, 0, -1) if stem[n] in " ._-"]


def class_in(name: str) -> str:
    """Return the name without role words, numbers and ids, such as `cat` for `mask_cat_2`."""
    if subset_named(name):
        return ""
    text = _HASH.sub("", _normalised(name))
    text = _CAMEL_CASE.sub(" ", text) if has_word(MASK, text) else text
    kept = [
        found
        for found in _WORD.finditer(text)
        if not (_is_role(word := found[0].casefold()) or word.isdecimal() or subset_named(word))
    ]
    return text[kept[0].start() : kept[-1].end()] if kept else ""


def _normalised(name: str) -> str:
    name = without_inner_suffix(name)
    for pattern, spelling in _SPELLINGS:
        name = pattern.sub(spelling, name)  # type: ignore[call-overload]
    return name


def _is_role(word: str) -> bool:
    patterns = MASK, PHOTO, OBJECTS, _SECOND_BEST, _COLOURED, _FILLER
    return any(pattern.fullmatch(word) for pattern in patterns)


def original_stems(stem: str) -> list[str]:
    """Return the stems that a file may have had before it was uploaded, the latest first.

    Labelling services add hashes to the names. The list is empty if there is no sign of that.
    """
    stems = [stem, unquote(stem)] if unquote(stem) != stem else [stem]
    while found := next(filter(None, (each.fullmatch(stems[-1]) for each in _UPLOAD_NAMES)), None):
        stems.append(found[1])
    return stems[1:]


def spelling(stem: str) -> str:
    """Return the stem with uniform punctuation, because labelling services replace it."""
    return "-".join(re.findall(r"[^\W_]+", folded(stem)))
