"""Matching the objects of an import with those that a photo already has."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import (
    box_iou,
    intersection_over_smaller,
    iou,
    meeting_pairs,
)
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.storage.undo_records import mask_digest
from divseg_engine.transfer.importing.records import ImportedState

# Drafts from these sources can be replaced by imported drafts. An imported accepted object can
# replace a draft from any source.
_WEAKER_SOURCES = "import", "box", "suggest"


@dataclass(frozen=True)
class ObjectMatchingParameters:
    """The tuned numbers for deciding whether two masks are the same object."""

    # Two masks of one class are one object from this IoU on, as in COCO's evaluation.
    same_object_iou: float = 0.5
    # Across classes it takes more, because a jacket can be half of its wearer.
    other_class_iou: float = 0.75
    # From this IoU on, two outlines differ no more than a lossy format makes them.
    same_outline_iou: float = 0.9
    # A mask with this share of its pixels inside a larger one may be a part of it.
    part_share: float = 0.95
    # A box matches an object whose own box has this IoU with it. People draw boxes loosely.
    same_box_iou: float = 0.7


_PARAMS = ObjectMatchingParameters()


class Relation(Enum):
    """How an imported object relates to its match in the project."""

    SAME = auto()  # The file has nothing to add.
    SUPERSEDES = auto()  # The match is a draft, and replacing it loses no work.
    SLIGHT = auto()  # They differ only by what a lossy or simpler format changes.
    CONFLICT = auto()  # They disagree, so a person has to choose.


@dataclass(frozen=True)
class ObjectMatch:
    """The project's version of an imported object."""

    item: LabelObject
    relation: Relation = Relation.SAME
    # These are also true where the file is as it was, and a person has changed the object since.
    same_class: bool = True
    same_mask: bool = True
    iou: float = 1.0

    @property
    def has_other_outline(self) -> bool:
        return self.iou < _PARAMS.same_outline_iou

    def replaced_by(self, new: LabelObject) -> LabelObject:
        """Return the project's object with the file's changes. It keeps its id and its track."""
        old = self.item
        if old.draft:
            return replace(new, id=old.id, track=new.track or old.track)
        return replace(
            old if self.same_mask else new,
            id=old.id,
            class_id=old.class_id if self.same_class else new.class_id,
            track=old.track or new.track,
            crowd=new.crowd,
            z_order=new.z_order or old.z_order,
            attributes={**old.attributes, **new.attributes},
            imported={**old.imported, **new.imported},
        )


def match_objects(
    labels: PhotoLabels,
    incoming: Sequence[LabelObject],
    earlier: Mapping[int, ImportedState],
    known_classes: set[int],
) -> dict[int, ObjectMatch]:
    """Return the match of each incoming object that has one, by the incoming object's id.

    Pairs that overlap enough are matched greedily, one to one. `earlier` says, by id, what the
    photo's objects were when they were imported. `known_classes` are the classes that the file
    names. Until a box is outlined, its mask is the filled box.
    """
    boxes = [item for item in incoming if item.drawing.box]
    outlined = [item for item in incoming if not item.drawing.box]
    matches = _match_boxes(labels, boxes, outlined)
    taken = {id(match.item) for match in matches.values() if labels.is_untouched(match.item)}
    rest = [item for item in incoming if item.id not in matches]
    existing = [item for item in (*labels.objects, *labels.rejected) if id(item) not in taken]
    rejected = {item.id for item in labels.rejected}
    found = []
    for new, old, same_mask in _candidates(rest, existing, earlier):
        is_untouched_draft = labels.is_untouched(old) and old.id not in rejected
        if (old.id in rejected and not new.draft) or (new.drawing.box and not is_untouched_draft):
            continue
        was = earlier.get(old.id)
        same_class = new.class_id in (old.class_id, was and was.class_id)
        overlap = 1.0 if same_mask else max(iou(new.mask, mask) for mask in _masks(old))
        match = ObjectMatch(old, Relation.SAME, same_class, same_mask, overlap)
        if _are_one_object(new, match, known_classes, is_rejected=old.id in rejected):
            relation = _relation(new, match, is_untouched_draft=is_untouched_draft)
            found.append((new, replace(match, relation=relation)))
    for new, match in sorted(found, key=lambda pair: _rank(*pair), reverse=True):
        # A model may predict one object several times. All other matches are one to one.
        is_shared = new.draft and not match.item.draft
        if new.id not in matches and (is_shared or id(match.item) not in taken):
            matches[new.id] = match
            taken.add(id(match.item))
    return matches


def clashing_attributes(new: LabelObject, old: LabelObject) -> list[str]:
    return [key for key, value in new.attributes.items() if old.attributes.get(key, value) != value]


def _masks(item: LabelObject) -> list[Mask]:
    """Return an object's mask, and the one that a person refined it from."""
    return [mask for mask in (item.mask, item.drawing.base) if mask]


def _candidates(
    incoming: Sequence[LabelObject],
    existing: Sequence[LabelObject],
    earlier: Mapping[int, ImportedState],
) -> Iterator[tuple[LabelObject, LabelObject, bool]]:
    """Yield (new, old, whether old has or was imported with new's mask) for possible matches."""
    masks = [(n, mask) for n, item in enumerate(existing) for mask in _masks(item)]
    pairs: dict[tuple[int, int], bool] = {}
    for i, j in meeting_pairs([item.mask for item in incoming], [mask for _, mask in masks]):
        new, (n, mask) = incoming[i].mask, masks[j]
        if min(new.area, mask.area) >= _PARAMS.same_object_iou * max(new.area, mask.area):
            pairs[i, n] = pairs.get((i, n)) or new == mask
    by_digest = defaultdict(list)
    for n, item in enumerate(existing):
        if was := earlier.get(item.id):
            by_digest[was.digest].append(n)
    for i, item in enumerate(incoming if by_digest else ()):
        pairs |= {(i, n): True for n in by_digest.get(mask_digest(item.mask), ())}
    return ((incoming[i], existing[n], same) for (i, n), same in pairs.items())


def _are_one_object(
    new: LabelObject, match: ObjectMatch, known_classes: set[int], *, is_rejected: bool
) -> bool:
    if match.same_class:
        return match.iou >= _PARAMS.same_object_iou
    # An object that was rejected as a cat may be a dog.
    if is_rejected or match.iou < _PARAMS.other_class_iou:
        return False
    if not match.has_other_outline or match.item.class_id in known_classes:
        return True
    # A file that does not know the old class cannot be correcting it. It may add parts or wholes.
    return intersection_over_smaller(new.mask, match.item.mask) < _PARAMS.part_share


def _relation(new: LabelObject, match: ObjectMatch, *, is_untouched_draft: bool) -> Relation:
    old = match.item
    if new.draft:
        is_rescored = old.source == "import" and new.score != old.score
        is_changed = is_rescored or new.drawing.box or not (match.same_class and match.same_mask)
        is_replaceable = is_untouched_draft and old.source in _WEAKER_SOURCES and not old.track
        is_stronger = old.source != "suggest" or match.same_class
        supersedes = is_changed and is_replaceable and is_stronger
        return Relation.SUPERSEDES if supersedes else Relation.SAME
    if old.draft:
        agrees = new.class_id == old.class_id and new.mask == old.mask
        return Relation.SUPERSEDES if is_untouched_draft or agrees else Relation.CONFLICT
    if not match.same_class or match.has_other_outline:
        return Relation.CONFLICT
    if clashing_attributes(new, old) or (new.crowd and not old.crowd):
        return Relation.CONFLICT
    return Relation.SAME if match.replaced_by(new) == old else Relation.SLIGHT


def _rank(new: LabelObject, match: ObjectMatch) -> tuple[bool, bool, bool, float]:
    """Order the possible pairs. Accepted objects are paired first, and then within a class."""
    are_accepted = not (new.draft or match.item.draft)
    return are_accepted, match.same_class, match.same_mask, match.iou


def _match_boxes(
    labels: PhotoLabels, boxes: Sequence[LabelObject], outlined: Sequence[LabelObject]
) -> dict[int, ObjectMatch]:
    """Match each box with the draft made from it, or else with an object that fills it."""
    matches: dict[int, ObjectMatch] = {}
    used: set[int] = set()

    def pair(box: LabelObject, other: LabelObject) -> None:
        if box.id not in matches and id(other) not in used:
            matches[box.id] = ObjectMatch(other)
            used.add(id(other))

    drafted = defaultdict(list)
    for item in (*labels.objects, *labels.rejected):
        drafted[item.drawing.box].append(item)
    pairs = [(box, other) for box in boxes for other in drafted.get(box.drawing.box, ())]
    for box, other in sorted(pairs, key=lambda each: each[0].class_id != each[1].class_id):
        pair(box, other)
    others = [*(item for item in labels.objects if not labels.is_untouched(item)), *outlined]
    for i, j in meeting_pairs([item.mask for item in boxes], [item.mask for item in others]):
        box, other = boxes[i], others[j]
        fit = box_iou(box.drawing.box or box.mask.box, other.mask.box)
        if box.class_id == other.class_id and fit >= _PARAMS.same_box_iou:
            pair(box, other)
    return matches
