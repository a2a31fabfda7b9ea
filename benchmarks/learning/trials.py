"""What is measured on each set. Every trial gives plain numbers, which are kept as JSON."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from benchmarks.choice.protocol import openings
from benchmarks.datasets import Case
from benchmarks.learning.person import Person, others_like
from benchmarks.learning.sets import (
    SETS,
    Episode,
    Sample,
    first_three,
    garment_episodes,
    load_samples,
    overlaps,
)
from divseg_engine import Examples, Segmenter
from divseg_engine.assist.boxes import outline_box

Scores = dict[str, float]

THRESHOLDS = (0.5, 0.75)  # IoU
_BOXES_A_PHOTO = 4


def f1_scores(answers: Iterable[tuple[list[np.ndarray], np.ndarray]]) -> Scores:
    """From each photo's drafts and its objects' numbers. Drafts do not overlap each other."""
    tables = [overlaps(masks, numbers) for masks, numbers in answers]
    drafts, objects = np.sum([table.shape for table in tables], axis=0).tolist()
    hits = {t: sum(int((table > t).any(0).sum()) for table in tables) for t in THRESHOLDS}
    scores = {f"F1 at {t}": 2 * count / max(drafts + objects, 1) for t, count in hits.items()}
    return scores | {"drafts": drafts, "objects": objects}


def drafts(data: Path, name: str, model: str) -> Scores:
    episode = first_three(data, name)
    examples = episode.examples()
    return f1_scores(
        ([one.mask for one in Segmenter(x.case.photo, model).find(examples)], x.numbers)
        for x in episode.asked
    )


def strangers(data: Path, name: str, model: str) -> Scores:
    """Drafts on the first two photos of each other set, which hold no such object."""
    examples = first_three(data, name).examples()
    photos = [
        x.case.photo for other in SETS if other != name for x in load_samples(data, other)[:2]
    ]
    counts = [len(Segmenter(photo, model).find(examples)) for photo in photos]
    return {"photos": len(counts), "photos with a draft": int(np.count_nonzero(counts))}


def more(data: Path, name: str, model: str) -> Scores:
    """In each photo of several objects, the others from the one that a prompt asks for."""

    def answer(sample: Sample) -> tuple[list[np.ndarray], np.ndarray]:
        segmenter, truth = Segmenter(sample.case.photo, model), sample.case.truth
        return others_like(segmenter, truth), sample.numbers * ~truth

    crowded = [sample for sample in load_samples(data, name) if len(sample.masks) > 1]
    return f1_scores(map(answer, crowded)) if crowded else {}


def click(data: Path, name: str, model: str) -> Scores:
    episodes = list(garment_episodes(data)) if name == "parts" else [first_three(data, name)]
    without, with_examples = np.mean([x for e in episodes for x in _clicked(e, model)], axis=0)
    return {"without": without, "with examples": with_examples}


def _clicked(episode: Episode, model: str) -> list[list[float]]:
    examples = episode.examples()

    def first(segmenter: Segmenter, case: Case, like: Examples | None) -> float:
        found = segmenter.propose(openings(case)["click"].scribbles, like=like)
        return case.iou(found.masks[found.default])

    pairs = ((Segmenter(x.case.photo, model), x.case) for x in episode.asked)
    return [[first(*pair, None), first(*pair, examples)] for pair in pairs]


def actions(data: Path, name: str, model: str, learns: bool = True) -> Scores:
    examples, people = Examples(), []
    for sample in load_samples(data, name):
        person = Person(sample, model, examples if learns else None)
        person.label_photo()
        if learns:
            examples.add(sample.case.photo, person.accepted)
        people.append((person.actions, person.actions_with_sheet, person.short))
    return dict(
        zip(("one by one", "with the sheet", "short"), np.sum(people, 0).tolist(), strict=True)
    )


def unaided(data: Path, name: str, model: str) -> Scores:
    return actions(data, name, model, learns=False)


def boxes(data: Path, name: str, model: str) -> Scores:
    """The peer needs torch. It is given the features of our run of its encoder."""
    from benchmarks.choice.peer import SamPeer

    ious = []
    for sample in load_samples(data, name):
        ours, peer = Segmenter(sample.case.photo, model), SamPeer(sample.case.photo, None)
        masks = sample.masks
        for case in map(sample.case_of, masks[:: -(-len(masks) // _BOXES_A_PHOTO)]):
            gesture = openings(case)["box"]
            assert gesture.box is not None
            offer = peer.ask(gesture, whole_gallery=False)
            found = outline_box(ours, gesture.box).mask, offer.masks[offer.first]
            ious.append([case.iou(mask) for mask in found])
    return dict(zip(("ours", "SAM"), np.mean(ious, axis=0), strict=True))


TRIALS: dict[str, Callable[[Path, str, str], Scores]] = {
    trial.__name__: trial for trial in (drafts, click, strangers, more, unaided, actions, boxes)
}
