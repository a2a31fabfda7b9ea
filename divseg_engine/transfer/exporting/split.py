"""Assigning each photo of an export to a subset.

Photos that must share a subset form a group. A group goes to its preset subset, which its folder or
its import names, or else to the subset of its last export. The other groups are drawn so that
testing, and then validation, comes as close as possible to the requested share.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath

from divseg_engine.formats.common.subsets import subset_named, train_class_folders
from divseg_engine.project.labels.photo_labels import SUBSETS, TRAIN, VAL

Group = tuple[str, ...]


def preset_subsets(photos: Iterable[str], imported: Mapping[str, str]) -> dict[str, str]:
    """Return the subsets that folders or imports name, for the photos in `imported`.

    `photos` are all of the project's.
    """
    class_folders = train_class_folders(map(PurePosixPath, photos))
    preset = {}
    for name, by_import in imported.items():
        folders = (x.name for x in reversed(PurePosixPath(name).parents) if x not in class_folders)
        by_folder = next(filter(None, map(subset_named, folders)), "")
        if subset := _most_held_out([by_folder, by_import]):
            preset[name] = subset
    return preset


def moves_to_held_out(
    groups: Sequence[Group], preset: Mapping[str, str], copies: Iterable[tuple[str, str]]
) -> dict[str, tuple[str, str]]:
    """Return the photos that must join a held-out photo, each with that subset and photo.

    A photo with a preset subset follows only its own copy. Any other follows its group.
    """
    rank = {name: SUBSETS.index(preset.get(name, TRAIN)) for group in groups for name in group}
    pairs = [pair for one, other in copies for pair in ((one, other), (other, one))]
    for group in groups:
        leader = max(group, key=rank.__getitem__)
        pairs += [(name, leader) for name in group if name not in preset]
    pairs.sort(key=lambda pair: rank[pair[1]])
    return {name: (preset[like], like) for name, like in pairs if rank[name] < rank[like]}


def divide_by_preset(groups: Sequence[Group], preset: Mapping[str, str]) -> list[Group]:
    """Divide the groups whose photos have different preset subsets."""
    parts = defaultdict(list)
    for number, group in enumerate(groups):
        for name in group:
            parts[number, preset.get(name, TRAIN)].append(name)
    return list(map(tuple, parts.values()))


def assign_subsets(
    groups: Sequence[Group],
    preset: Mapping[str, str],
    earlier: Mapping[str, str],
    share: float,
    seed: int,
    *,
    rebalance: bool,
    held_out: str = VAL,
) -> dict[str, str]:
    """Return each photo's subset. `preset` and `earlier` hold only the photos that have one.

    `share` is that of the subset `held_out`. Photos leave their earlier subset to meet it only if
    `rebalance` is set, or if training or that subset would otherwise be empty.
    """
    fixed = {
        g: subset for g in groups if (subset := _most_held_out([preset.get(x, "") for x in g]))
    }
    kept = {g: subset for g in groups if (subset := _most_common([earlier.get(x, "") for x in g]))}
    if not share:
        return _by_photo(dict.fromkeys(groups, TRAIN) | fixed)
    if held_out not in fixed.values():
        # With no other source, it has to come from the photos preset for training.
        all_preset = len(fixed) == len(groups)
        fixed = {
            group: subset
            for group, subset in fixed.items()
            if subset != TRAIN or not (all_preset or kept.get(group) == held_out)
        }
    # This order moves the fewest photos when the earlier subsets cannot all be kept.
    preference = {held_out: 0, None: 1, TRAIN: 2}
    order = sorted(groups, key=lambda g: (preference.get(kept.get(g), 3), _random_key(g[0], seed)))
    assignment = _fill(order, kept | fixed, share, held_out)
    if rebalance or not {TRAIN, held_out} <= set(assignment.values()):
        assignment = _fill(order, fixed, share, held_out)
    return _by_photo(assignment)


def _fill(
    order: Sequence[Group], settled: Mapping[Group, str], share: float, held_out: str
) -> dict[Group, str]:
    """Assign the remaining groups to `held_out` or training, by solving a subset-sum problem.

    Test photos do not count towards the share of validation. Groups early in `order` are held out
    first.
    """
    free = [group for group in order if group not in settled]
    total = sum(
        len(group) for group in order if settled.get(group, TRAIN) in (TRAIN, VAL, held_out)
    )
    held = sum(len(group) for group, subset in settled.items() if subset == held_out)

    def cost(added: int) -> tuple[bool, float, int]:
        is_empty = held + added == total or held + added == 0
        return is_empty, abs(held + added - share * total), held + added == total

    sizes = [len(group) for group in free]
    ideal = min(range(sum(sizes) + 1), key=cost)
    last_terms = _subset_sums(sizes, ideal)
    assignment = dict.fromkeys(free, TRAIN)
    remaining = min(last_terms, key=cost)
    while remaining:
        group = free[last_terms[remaining]]
        assignment[group] = held_out
        remaining -= len(group)
    return assignment | dict(settled)


def _subset_sums(sizes: Sequence[int], wanted: int) -> dict[int, int]:
    """Map each sum of some of the sizes to the index of the size that first makes it possible.

    The search ends when `wanted` is among the sums.
    """
    last_terms, reachable = {0: -1}, 1  # Bit n of `reachable` says that n is a sum.
    for index, size in enumerate(sizes):
        if wanted in last_terms:
            break
        new = (reachable << size) & ~reachable
        reachable |= new
        while new:
            highest = new.bit_length() - 1
            last_terms[highest] = index
            new ^= 1 << highest
    return last_terms


def _most_held_out(assignment: Sequence[str]) -> str:
    """Return test before val, and val before train, so that nothing held out is trained on."""
    return next((subset for subset in reversed(SUBSETS) if subset in assignment), "")


def _most_common(assignment: Sequence[str]) -> str:
    """Return the most common subset. Train wins a tie, as a trained-on photo cannot validate."""
    counts = Counter(filter(None, assignment))
    return max(SUBSETS, key=lambda subset: counts[subset]) if counts else ""


def _random_key(photo: str, seed: int) -> bytes:
    """Return a random sort key that depends only on the photo's name and the seed."""
    return hashlib.sha256(f"{seed}/{photo}".encode(errors="surrogatepass")).digest()


def _by_photo(assignment: Mapping[Group, str]) -> dict[str, str]:
    return {photo: subset for group, subset in assignment.items() for photo in group}
