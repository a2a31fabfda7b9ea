"""Finding the objects of a file that a photo has already, and how the two versions differ."""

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
from divseg_engine.transfer.importing.records import Earlier

# Two masks of one class are one object from this IoU on, as in COCO's evaluation.
_SAME_OBJECT_IOU = 0.5
# Across classes it takes more, because a jacket can be half of its wearer.
_OTHER_CLASS_IOU = 0.75
# From this IoU on, two outlines differ no more than a lossy format makes them.
_SAME_OUTLINE_IOU = 0.9
# A mask that lies this far within a larger one may be a part of it.
_PART_SHARE = 0.95
# A box stands for an object whose own box has this IoU with it. People draw boxes loosely.
_SAME_BOX_IOU = 0.7
# The sources of drafts that give way to a file's drafts. Any draft gives way to its objects.
_WEAKER_SOURCES = "import", "box", "suggest"


class Relation(Enum):
    """How an object of the file relates to its twin in the project."""

    SAME = auto()  # the file has nothing to add
    SUPERSEDES = auto()  # the twin is a draft, and no work is lost by replacing it
    SLIGHT = auto()  # they differ only as a lossy format, or one that holds less, would make them
    CONFLICT = auto()  # they disagree, so a person has to choose


@dataclass(frozen=True)
class ObjectMatch:
    """The project's version of an object in the file."""

    item: LabelObject
    relation: Relation = Relation.SAME
    # These are also true where the file is as it was, and a person has changed the object since.
    same_class: bool = True
    same_mask: bool = True
    iou: float = 1.0

    @property
    def has_other_outline(self) -> bool:
        return self.iou < _SAME_OUTLINE_IOU

    def replaced_by(self, new: LabelObject) -> LabelObject:
        """Return the twin with all that the file has changed. It keeps its id and its track."""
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
    coming: Sequence[LabelObject],
    earlier: Mapping[int, Earlier],
    known_classes: set[int],
) -> dict[int, ObjectMatch]:
    """Return the twins by the ids of the coming objects.

    `earlier` says, by id, what the photo's objects were when an import brought them.
    `known_classes` are those that the file names. A box has its own pixels for a mask until it is
    outlined.
    """
    boxes = [item for item in coming if item.drawing.box]
    outlined = [item for item in coming if not item.drawing.box]
    matches = _match_boxes(labels, boxes, outlined)
    taken = {id(match.item) for match in matches.values() if labels.is_untouched(match.item)}
    rest = [item for item in coming if item.id not in matches]
    there = [item for item in (*labels.objects, *labels.rejected) if id(item) not in taken]
    rejected = {item.id for item in labels.rejected}
    found = []
    for new, old, same_mask in _candidates(rest, there, earlier):
        is_guess = labels.is_untouched(old) and old.id not in rejected
        if (old.id in rejected and not new.draft) or (new.drawing.box and not is_guess):
            continue
        was = earlier.get(old.id)
        same_class = new.class_id in (old.class_id, was and was.class_id)
        overlap = 1.0 if same_mask else max(iou(new.mask, mask) for mask in _masks(old))
        match = ObjectMatch(old, Relation.SAME, same_class, same_mask, overlap)
        if _are_one_object(new, match, known_classes, is_rejected=old.id in rejected):
            found.append((new, replace(match, relation=_relation(new, match, is_guess=is_guess))))
    for new, match in sorted(found, key=lambda pair: _rank(*pair), reverse=True):
        # A model may guess at one object several times. Otherwise twins are one to one.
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
    coming: Sequence[LabelObject], there: Sequence[LabelObject], earlier: Mapping[int, Earlier]
) -> Iterator[tuple[LabelObject, LabelObject, bool]]:
    """Yield (new, old, whether old has or came with new's mask) for pairs that may be twins."""
    forms = [(n, mask) for n, item in enumerate(there) for mask in _masks(item)]
    pairs: dict[tuple[int, int], bool] = {}
    for i, j in meeting_pairs([item.mask for item in coming], [mask for _, mask in forms]):
        new, (n, mask) = coming[i].mask, forms[j]
        if min(new.area, mask.area) >= _SAME_OBJECT_IOU * max(new.area, mask.area):
            pairs[i, n] = pairs.get((i, n)) or new == mask
    by_digest = defaultdict(list)
    for n, item in enumerate(there):
        if was := earlier.get(item.id):
            by_digest[was.digest].append(n)
    for i, item in enumerate(coming if by_digest else ()):
        pairs |= {(i, n): True for n in by_digest.get(mask_digest(item.mask), ())}
    return ((coming[i], there[n], same) for (i, n), same in pairs.items())


def _are_one_object(
    new: LabelObject, match: ObjectMatch, known_classes: set[int], *, is_rejected: bool
) -> bool:
    if match.same_class:
        return match.iou >= _SAME_OBJECT_IOU
    if is_rejected or match.iou < _OTHER_CLASS_IOU:  # what is not a cat may be a dog
        return False
    if not match.has_other_outline or match.item.class_id in known_classes:
        return True
    # A file that does not know the old class cannot be correcting it. It may add parts or wholes.
    return intersection_over_smaller(new.mask, match.item.mask) < _PART_SHARE


def _relation(new: LabelObject, match: ObjectMatch, *, is_guess: bool) -> Relation:
    old = match.item
    if new.draft:
        is_rescored = old.source == "import" and new.score != old.score
        is_changed = is_rescored or new.drawing.box or not (match.same_class and match.same_mask)
        gives_way = is_guess and old.source in _WEAKER_SOURCES and not old.track
        is_stronger = old.source != "suggest" or match.same_class
        return Relation.SUPERSEDES if is_changed and gives_way and is_stronger else Relation.SAME
    if old.draft:
        agrees = new.class_id == old.class_id and new.mask == old.mask
        return Relation.SUPERSEDES if is_guess or agrees else Relation.CONFLICT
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
    """A box's twin was drafted from that very box, or else is an object that fills it."""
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
        if box.class_id == other.class_id and fit >= _SAME_BOX_IOU:
            pair(box, other)
    return matches
