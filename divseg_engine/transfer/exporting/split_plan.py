"""Planning the split of an export, with the notes that explain it to the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from divseg_engine.core.report import counted
from divseg_engine.core.tasks import CancelToken
from divseg_engine.formats.catalogue import FORMATS, ExportOptions
from divseg_engine.formats.writing import Frame
from divseg_engine.imaging.near_copies import Similarity
from divseg_engine.project.labels.photo_labels import SUBSETS, TRAIN, VAL
from divseg_engine.transfer.exporting.inventory import (
    Inventory,
    InventoryReader,
    LabelledPhoto,
    digest,
)
from divseg_engine.transfer.exporting.record import (
    ExportRecord,
    PhotoKey,
    subsets_by_key,
)
from divseg_engine.transfer.exporting.split import (
    Group,
    assign_subsets,
    divide_by_filing,
    filed_subsets,
    moves_to_held_out,
)

T = TypeVar("T")


_LISTED_NAMES = 5  # of a group, in a note


@dataclass(frozen=True)
class Split:
    subsets: dict[str, str]
    share: float
    seed: int
    # False if the export has no subsets, so that every photo merely counts as training.
    is_used: bool
    # The groups that have more than one photo.
    groups: list[Group]
    # What the project will remember.
    record: ExportRecord


def plan_split(
    reader: InventoryReader,
    inventory: Inventory,
    frames: Mapping[str, Frame],
    options: ExportOptions,
    records: Sequence[ExportRecord],
    cancel: CancelToken | None,
) -> tuple[Split, list[str]]:
    """Return the split with its notes. Of `records`, the first counts most, the project's last."""
    photos = [photo for photo in inventory.photos if not photo.reason]
    imported = {x.name: x.imported_subset for x in photos}
    filed = filed_subsets(inventory.names, imported) if options.keep_split else {}
    seed = _first_given(options.seed, *(record.seed for record in records), 0)
    default = FORMATS[options.format].val_share
    last_shares = [x.share or None for x in records if default or filed]
    share = _first_given(options.val_share, *last_shares, default)
    # Another seed asks for another draw.
    kept = [x for x in records if x.subsets and x.seed in (None, seed) and options.keep_split]
    known = {key: side for record in reversed(kept) for key, side in record.subsets.items()}
    past = ExportRecord(subsets=known)
    earlier = {x.name: side for x in photos if share and (side := past.subset_of(x))}
    if options.split_clips and kept and not kept[0].split_clips:
        earlier = {name: side for name, side in earlier.items() if name not in frames}
    groups: list[Group] = [(photo.name,) for photo in photos]
    if share or len({filed.get(photo.name, TRAIN) for photo in photos}) > 1:
        groups = _groups(reader, inventory, frames, options, cancel)
    settled, notes = _settle_filing(reader, photos, groups, filed, cancel)
    groups = divide_by_filing(groups, settled)
    rebalance = bool(kept) and kept[0].share not in (None, share)
    subsets = assign_subsets(groups, settled, earlier, share, seed, rebalance=rebalance)
    identity = records[-1].project or records[0].project or digest(*map(PhotoKey.of, photos))
    record = replace(records[-1], project=identity)
    if share:
        known |= subsets_by_key(photos, subsets)
        record = ExportRecord(identity, seed, share, options.split_clips, known)
    groups = [group for group in groups if len(group) > 1]
    split = Split(subsets, share, seed, bool(share or filed), groups, record)
    return split, _split_notes(split, filed, earlier) + notes


def _groups(
    reader: InventoryReader,
    inventory: Inventory,
    frames: Mapping[str, Frame],
    options: ExportOptions,
    cancel: CancelToken | None,
) -> list[Group]:
    """Group the photos that go out. Those that are left out still link the frames around them."""
    photos = inventory.photos
    if options.split_clips:
        joined = reader.groups(photos, {}, None, cancel)
    else:
        clips = {name: frame.run.key for name, frame in frames.items()}
        joined = reader.groups(photos, clips, Similarity.SAME_BACKGROUND, cancel)
        # A background that most photos share belongs to the whole set, and not to one scene.
        if any(2 * len(group) > len(photos) for group in joined):
            joined = reader.groups(photos, clips, Similarity.NEAR_COPY, cancel)
    chosen = {photo.name for photo in photos if not photo.reason}
    return [each for group in joined if (each := tuple(x for x in group if x in chosen))]


def _settle_filing(
    reader: InventoryReader,
    photos: Sequence[LabelledPhoto],
    groups: Sequence[Group],
    filed: Mapping[str, str],
    cancel: CancelToken | None,
) -> tuple[dict[str, str], list[str]]:
    """Return the filed subsets once copies have joined their held-out photos, and the notes."""
    mixed = [group for group in groups if len({filed.get(x, TRAIN) for x in group}) > 1]
    names = {name for group in mixed for name in group}
    copies = reader.copies([photo for photo in photos if photo.name in names], cancel)
    moves, notes = moves_to_held_out(mixed, filed, copies), []
    training = [x.name for x in photos if filed.get(x.name, TRAIN) == TRAIN]
    if 2 * sum(name in moves for name in training) > len(training):
        moves = {}
    for subset in SUBSETS:
        if moved := [f"{x} (like {like})" for x, (side, like) in moves.items() if side == subset]:
            notes.append(f"Moved to {subset}, to lie with a photo that is there: {_some(moved)}.")
    settled = {**filed, **{name: side for name, (side, _) in moves.items()}}
    if divided := [group for group in mixed if len({settled.get(x, TRAIN) for x in group}) > 1]:
        notes.append(
            "Similar photos are filed under different subsets, and stay there, so scores may be "
            f"too high; --no-keep-split draws a new split: {_some(max(divided, key=len))}."
        )
    return settled, notes


def _first_given(*values: T | None) -> T:
    return next(value for value in values if value is not None)


def _split_notes(split: Split, filed: Mapping[str, str], earlier: Mapping[str, str]) -> list[str]:
    subsets, notes = split.subsets, []
    obeyed = sum(subsets[name] == side for name, side in filed.items())
    kept = sum(subsets[name] == side for name, side in earlier.items() if name not in filed)
    moved = [name for name, side in earlier.items() if subsets[name] != side]
    for count, text in (
        (obeyed, "Photos keep the subset that their folder or their import names"),
        (kept, "Photos keep the subset of their last export; --no-keep-split draws a new split"),
    ):
        notes += [f"{text} ({counted(count, 'photo')})."] if count else []
    if split.groups:
        notes.append(
            "Copies, near copies and a clip's frames stay together "
            f"({counted(len(split.groups), 'group')}). The largest group is "
            f"{_some(max(split.groups, key=len))}."
        )
    if VAL not in filed.values() and (taken := [x for x in filed if subsets[x] == VAL]):
        notes.append(
            "No photo is filed for validation, so some are taken from training, unless the "
            f"validation share is 0 ({counted(len(taken), 'photo')})."
        )
    if moved:
        notes.append(
            f"{counted(len(moved), 'photo')} changed subset since the last export, so do not "
            f"validate an older model on this one: {_some(moved)}."
        )
    return notes


def _some(names: Sequence[str]) -> str:
    rest = len(names) - _LISTED_NAMES
    return ", ".join(names[:_LISTED_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")
