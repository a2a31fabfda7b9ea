"""The names that labelling services give to the photos that are uploaded to them."""

import re
from urllib.parse import unquote

from divseg_engine.core.files.names import folded

_DATE = r"(?:19|20)\d\d[01]\d[0-3]\d"
_SUFFIXES = r"(?:[_-](?:jpe?g|png|bmp|tiff?|webp|avif|heic))*"
# Each pattern's group is what the name was before.
_ADDITIONS = (
    re.compile(rf"(.+?){_SUFFIXES}\.rf\.[0-9a-z]+", re.IGNORECASE),  # Roboflow
    re.compile(r"(.+)_(?=.{0,6}[0-9])(?=.{0,6}[a-z])(?=.{1,6}[A-Z])[0-9A-Za-z]{7}"),  # Django
    re.compile(r"[0-9a-f]{8}__(.+)"),  # Label Studio's export
    re.compile(
        rf"(?!{_DATE})[0-9a-f]{{8}}(?:[0-9a-f]{{24}}|(?:-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}})?[-_](.+)"
    ),
)


def original_stems(stem: str) -> list[str]:
    """What a stem may have been before, the latest first. Empty if no service has touched it."""
    stems = [stem, unquote(stem)] if unquote(stem) != stem else [stem]
    while found := next(filter(None, (each.fullmatch(stems[-1]) for each in _ADDITIONS)), None):
        stems.append(found[1])
    return stems[1:]


def spelling(stem: str) -> str:
    """Equal for stems that differ only in punctuation, which the services replace."""
    return "-".join(re.findall(r"[^\W_]+", folded(stem)))
