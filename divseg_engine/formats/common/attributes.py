"""Reading the attributes in which other tools store a score, a track or a crowd flag."""

import re
from collections.abc import Mapping
from typing import Any

from divseg_engine.formats.common import shapes
from divseg_engine.formats.reading import ObjectProperties, track_name

_SCORES = "score", "confidence", "conf"
_TRACKS = "track_id", "trackid"
_CROWDS = "iscrowd", "is_crowd"
# With no leading zeros, so that a code such as 007 stays text.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE]-[0-9]{1,2})?")


def parse_xml_value(text: str) -> Any:
    """Return the boolean or number that a value in an XML file spells, or else its text."""
    if (word := text.strip().lower()) in ("true", "false"):
        return word == "true"
    if found := _NUMBER.fullmatch(word):
        return float(word) if found[2] or found[3] else int(word)
    return text


def is_special(name: str) -> bool:
    """Return whether an attribute of this name may hold a score, a track or a crowd flag."""
    return name.lower() in (*_SCORES, *_TRACKS, *_CROWDS)


def z_order_in(record: Mapping[str, Any]) -> int:
    return value if type(value := record.get("z_order")) is int else 0


def parse_attributes(values: Mapping[str, Any], track_scope: str) -> ObjectProperties:
    """Sort an object's attributes into its score, its track, its crowd flag and the rest.

    A score must be from 0 to 1, because people also give objects a `score` such as 4 of 5.
    """
    attributes, score, track, crowd = {}, None, "", False
    for name, value in values.items():
        if name.lower() in _SCORES and (share := shapes.fraction_if_valid(value)) is not None:
            score = share
        elif name.lower() in _TRACKS:
            track = track_name(value)
        elif name.lower() in _CROWDS:
            crowd = bool(value)
        else:
            attributes[name] = value
    return ObjectProperties(
        crowd, track=track, track_scope=track_scope, score=score, attributes=attributes
    )
