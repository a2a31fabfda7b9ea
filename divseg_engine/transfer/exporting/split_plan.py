"""Planning the split of an export, with the notes that explain it to the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from divseg_engine.core.report import counted
from divseg_engine.core.tasks import CancelToken
from divseg_engine.formats.catalogue import FORMATS, ExportOptions, check_shares
from divseg_engine.formats.writing import Frame
from divseg_engine.imaging.near_copies import Similarity
from divseg_engine.project.labels.photo_labels import SUBSETS, TEST, TRAIN, VAL
from divseg_engine.transfer.exporting.inventory import (
    Inventory,
    InventoryReader,
    LabelledPhoto,
    digest,
)
from divseg_engine.transfer.exporting.record import ExportRecord, PhotoKey, subsets_by_key
from divseg_engine.transfer.exporting.split import (
    Group,
    assign_subsets,
    divide_by_preset,
    moves_to_held_out,
    preset_subsets,
)

T = TypeVar("T")


_LISTED_NAMES = 5  # A note names this many photos of a group.


@dataclass(frozen=True)
class Split:
    """The subset of each exported photo, and the settings that the split was drawn with."""

    subsets: dict[str, str]
    share: float
    test_share: float
    seed: int
    # False if the export has no subsets, so that every photo merely counts as training.
    is_used: bool
    # The groups that have more than one photo.
    groups: list[Group]
    # What the project will remember.
    record: ExportRecord

    @property
    def is_drawn(self) -> bool:
        return bool(self.share or self.test_share)


def plan_split(
    reader: InventoryReader,
    inventory: Inventory,
    frames: Mapping[str, Frame],
    options: ExportOptions,
    records: Sequence[ExportRecord],
    cancel: CancelToken | None,
) -> tuple[Split, list[str]]:
    """Return the split and its notes.

    `records` are those of earlier exports. The first has priority, and the last is the project's
    own.
    """
    photos = [photo for photo in inventory.photos if not photo.reason]
    imported = {x.name: x.imported_subset for x in photos}
    preset = preset_subsets(inventory.names, imported) if options.keep_split else {}
    seed = _first_given(options.seed, *(record.seed for record in records), 0)
    default = FORMATS[options.format].val_share
    last_shares = [x.share or None for x in records if default or preset]
    share = _first_given(options.val_share, *last_shares, default)
    last_test_shares = [x.test_share for x in records if x.subsets and share]
    test_share = _first_given(options.test_share, *last_test_shares, 0.0)
    check_shares(share, test_share)
    is_drawn = bool(share or test_share)
    # A new seed means that the user wants a new split.
    kept = [x for x in records if x.subsets and x.seed in (None, seed) and options.keep_split]
    known = {key: subset for record in reversed(kept) for key, subset in record.subsets.items()}
    past = ExportRecord(subsets=known)
    earlier = {x.name: subset for x in photos if is_drawn and (subset := past.subset_of(x))}
    if options.split_clips and kept and not kept[0].split_clips:
        earlier = {name: subset for name, subset in earlier.items() if name not in frames}
    groups: list[Group] = [(photo.name,) for photo in photos]
    if is_drawn or len({preset.get(photo.name, TRAIN) for photo in photos}) > 1:
        groups = _groups(reader, inventory, frames, options, cancel)
    settled, notes = _move_copies_to_held_out(reader, photos, groups, preset, cancel)
    groups = divide_by_preset(groups, settled)
    subsets = _draw(groups, settled, earlier, share, test_share, seed, kept[0] if kept else None)
    identity = records[-1].project or records[0].project or digest(*map(PhotoKey.of, photos))
    record = replace(records[-1], project=identity)
    if is_drawn:
        known |= subsets_by_key(photos, subsets)
        record = ExportRecord(identity, seed, share, options.split_clips, known, [], test_share)
    groups = [group for group in groups if len(group) > 1]
    split = Split(subsets, share, test_share, seed, is_drawn or bool(preset), groups, record)
    return split, _split_notes(split, preset, earlier) + notes


def _draw(
    groups: Sequence[Group],
    preset: Mapping[str, str],
    earlier: Mapping[str, str],
    share: float,
    test_share: float,
    seed: int,
    last: ExportRecord | None,
) -> dict[str, str]:
    """Draw the test photos, and then validation. Only a share that has changed moves photos."""
    is_new_test = last is not None and last.test_share != test_share
    rebalance = is_new_test or (last is not None and last.share not in (None, share))
    if test_share:
        drawn = assign_subsets(
            groups, preset, earlier, test_share, seed, rebalance=is_new_test, held_out=TEST
        )
        test = {name: subset for name, subset in drawn.items() if subset == TEST}
        preset = {**preset, **test}
        earlier = {name: subset for name, subset in earlier.items() if subset != TEST}
        share *= len(drawn) / max(1, len(drawn) - len(test))  # Both shares are of all photos.
    return assign_subsets(groups, preset, earlier, share, seed, rebalance=rebalance)


def _groups(
    reader: InventoryReader,
    inventory: Inventory,
    frames: Mapping[str, Frame],
    options: ExportOptions,
    cancel: CancelToken | None,
) -> list[Group]:
    """Group the exported photos. Photos that are left out still link the frames around them."""
    photos = inventory.photos
    if options.split_clips:
        joined = reader.groups(photos, {}, None, cancel)
    else:
        clips = {name: frame.sequence.key for name, frame in frames.items()}
        joined = reader.groups(photos, clips, Similarity.SAME_BACKGROUND, cancel)
        # A background that most photos share belongs to the whole set, and not to one scene.
        if any(2 * len(group) > len(photos) for group in joined):
            joined = reader.groups(photos, clips, Similarity.NEAR_COPY, cancel)
    chosen = {photo.name for photo in photos if not photo.reason}
    return [each for group in joined if (each := tuple(x for x in group if x in chosen))]


def _move_copies_to_held_out(
    reader: InventoryReader,
    photos: Sequence[LabelledPhoto],
    groups: Sequence[Group],
    preset: Mapping[str, str],
    cancel: CancelToken | None,
) -> tuple[dict[str, str], list[str]]:
    """Return the preset subsets, with copies of held-out photos moved to them, and the notes."""
    mixed = [group for group in groups if len({preset.get(x, TRAIN) for x in group}) > 1]
    names = {name for group in mixed for name in group}
    copies = reader.copies([photo for photo in photos if photo.name in names], cancel)
    moves, notes = moves_to_held_out(mixed, preset, copies), []
    training = [x.name for x in photos if preset.get(x.name, TRAIN) == TRAIN]
    if 2 * sum(name in moves for name in training) > len(training):
        moves = {}
    for subset in SUBSETS:
        if moved := [f"{x} (like {like})" for x, (to, like) in moves.items() if to == subset]:
            notes.append(f"Moved to {subset}, to stay with a similar photo: {_first_names(moved)}.")
    settled = {**preset, **{name: subset for name, (subset, _) in moves.items()}}
    if divided := [group for group in mixed if len({settled.get(x, TRAIN) for x in group}) > 1]:
        notes.append(
            "Similar photos are assigned to different subsets, and stay there, so scores may be "
            f"too high; --no-keep-split draws a new split: {_first_names(max(divided, key=len))}."
        )
    return settled, notes


def _first_given(*values: T | None) -> T:
    return next(value for value in values if value is not None)


def _split_notes(split: Split, preset: Mapping[str, str], earlier: Mapping[str, str]) -> list[str]:
    subsets, notes = split.subsets, []
    kept_preset = sum(subsets[name] == subset for name, subset in preset.items())
    kept = sum(subsets[name] == subset for name, subset in earlier.items() if name not in preset)
    moved = [name for name, subset in earlier.items() if subsets[name] != subset]
    for count, text in (
        (kept_preset, "Photos keep the subset that their folder or their import names"),
        (kept, "Photos keep the subset of their last export; --no-keep-split draws a new split"),
    ):
        notes += [f"{text} ({counted(count, 'photo')})."] if count else []
    if split.groups:
        notes.append(
            "Copies, near copies and a clip's frames stay together "
            f"({counted(len(split.groups), 'group')}). The largest group is "
            f"{_first_names(max(split.groups, key=len))}."
        )
    if VAL not in preset.values() and (taken := [x for x in preset if subsets[x] == VAL]):
        notes.append(
            "No photo is assigned to validation, so some are taken from training, unless the "
            f"validation share is 0 ({counted(len(taken), 'photo')})."
        )
    if moved:
        notes.append(
            f"{counted(len(moved), 'photo')} changed subset since the last export, so do not "
            f"validate an older model on this one: {_first_names(moved)}."
        )
    return notes


def _first_names(names: Sequence[str]) -> str:
    rest = len(names) - _LISTED_NAMES
    return ", ".join(names[:_LISTED_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")
