"""The measurements on each set. Every trial returns plain numbers, which are stored as JSON."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from benchmarks.quality.fewshot.simulated_user import SimulatedUser, find_more
from divseg_engine import Examples, Segmenter
from divseg_engine.jobs.sources.boxes import outline_box
from evaluation.clicks import openings
from evaluation.episodes import (
    THRESHOLDS,
    Episode,
    InstancePhoto,
    first_three,
    garment_episodes,
    instance_ious,
    load_samples,
)
from evaluation.public_sets import Case

Scores = dict[str, float]

_BOXES_PER_PHOTO = 4


def f1_scores(answers: Iterable[tuple[list[np.ndarray], np.ndarray]]) -> Scores:
    """Return F1 scores from each photo's drafts, which must not overlap, and its instance map."""
    tables = [instance_ious(masks, instances) for masks, instances in answers]
    drafts, objects = np.sum([table.shape for table in tables], axis=0).tolist()
    hits = {t: sum(int((table > t).any(0).sum()) for table in tables) for t in THRESHOLDS}
    scores = {f"F1 at {t}": 2 * count / max(drafts + objects, 1) for t, count in hits.items()}
    return scores | {"drafts": drafts, "objects": objects}


def more(data: Path, name: str, model: str) -> Scores:
    """Score Find more: in each photo with several objects, one is given and the rest are sought."""

    def answer(sample: InstancePhoto) -> tuple[list[np.ndarray], np.ndarray]:
        segmenter, truth = Segmenter(sample.case.photo, model), sample.case.truth
        return find_more(segmenter, truth), sample.instances * ~truth

    crowded = [sample for sample in load_samples(data, name) if len(sample.masks) > 1]
    return f1_scores(map(answer, crowded)) if crowded else {}


def click(data: Path, name: str, model: str) -> Scores:
    """Return the mean IoU of a click's first proposal, without and with examples."""
    episodes = list(garment_episodes(data)) if name == "parts" else [first_three(data, name)]
    without, with_examples = np.mean([x for e in episodes for x in _click_ious(e, model)], axis=0)
    return {"without": without, "with examples": with_examples}


def _click_ious(episode: Episode, model: str) -> list[list[float]]:
    examples = episode.examples()

    def first(segmenter: Segmenter, case: Case, like: Examples | None) -> float:
        found = segmenter.propose(openings(case)["click"].scribbles, like=like)
        return case.iou(found.masks[found.default])

    pairs = ((Segmenter(x.case.photo, model), x.case) for x in episode.queries)
    return [[first(*pair, None), first(*pair, examples)] for pair in pairs]


def actions(data: Path, name: str, model: str, learns: bool = True) -> Scores:
    """Count the simulated user's actions on a whole set. Each finished photo becomes an example."""
    examples, people = Examples(), []
    for sample in load_samples(data, name):
        user = SimulatedUser(sample, model, examples if learns else None)
        user.label_photo()
        if learns:
            examples.add(sample.case.photo, user.accepted)
        people.append((user.actions, user.actions_with_sheet, user.below_goal))
    return dict(
        zip(
            ("one by one", "with the sheet", "below the goal"),
            np.sum(people, 0).tolist(),
            strict=True,
        )
    )


def unaided(data: Path, name: str, model: str) -> Scores:
    return actions(data, name, model, learns=False)


def boxes(data: Path, name: str, model: str) -> Scores:
    """Return the mean IoU from a box, ours and SAM's. SAM needs torch, and uses our features."""
    from benchmarks.quality.proposals.peer import SamPeer

    ious = []
    for sample in load_samples(data, name):
        ours, peer = Segmenter(sample.case.photo, model), SamPeer(sample.case.photo, None)
        masks = sample.masks
        for case in map(sample.case_of, masks[:: -(-len(masks) // _BOXES_PER_PHOTO)]):
            gesture = openings(case)["box"]
            assert gesture.box is not None
            offer = peer.ask(gesture, whole_gallery=False)
            found = outline_box(ours, gesture.box).mask, offer.masks[offer.first]
            ious.append([case.iou(mask) for mask in found])
    return dict(zip(("ours", "SAM"), np.mean(ious, axis=0), strict=True))


TRIALS: dict[str, Callable[[Path, str, str], Scores]] = {
    trial.__name__: trial for trial in (click, more, unaided, actions, boxes)
}
