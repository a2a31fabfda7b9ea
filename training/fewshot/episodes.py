"""The episodes on which the scoring weights are fitted."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from evaluation.draft_episodes import (
    FOLDER_QUERIES,
    DraftEpisode,
    everyday_episodes,
    folder_episodes,
    instance_photos,
    specialist_episodes,
)
from evaluation.episodes import LABELLED, SETS
from evaluation.everyday import EverydayPhoto
from evaluation.garments import GARMENTS

_GARMENT_QUERIES = 5


def training_episodes(data: Path, model: str) -> Iterator[DraftEpisode]:
    """Yield the benchmark's episodes, and further ones with other examples and fewer queries."""
    yield from specialist_episodes(data, model)
    for episode in folder_episodes(data):
        if episode.family == "bags":
            photos = instance_photos(data, "bags")
            start = len(episode.labelled)
            others = photos[start:-FOLDER_QUERIES][:FOLDER_QUERIES]
            yield replace(episode, queries=episode.queries + others)
        else:  # These photos are crowded, so a few are enough.
            yield replace(episode, queries=episode.queries[len(episode.labelled) % 4 :: 4])
    yield from everyday_episodes(data)
    yield from _garment_episodes(data)
    sets = {name: instance_photos(data, name) for name in SETS}
    for name, photos in sets.items():
        # Photos of other sets hold no such object. The benchmark takes their first two.
        foreign = [replace(sets[other][-1], objects=()) for other in SETS if other != name]
        yield DraftEpisode(name, f"{name}-first", photos[:LABELLED], photos[LABELLED::2] + foreign)
        # As in Find more, one object of an incomplete photo teaches.
        for index in 4, 10:
            queries = photos[index : index + 2]
            yield DraftEpisode(name, f"{name}-one-{index}", [_one(photos[index])], queries, False)


def _garment_episodes(data: Path) -> Iterator[DraftEpisode]:
    """Yield an episode for each class of garment that enough photos of `parts` show."""
    people = {int(x.path.stem.split("-")[0]): x for x in instance_photos(data, "parts")}
    for name, numbers in GARMENTS.items():
        photos = [
            replace(people[photo], objects=(people[photo].objects[number - 1],))
            for photo, number in numbers.items()
        ]
        if len(photos) > LABELLED:
            queries = photos[LABELLED:][-_GARMENT_QUERIES:]
            yield DraftEpisode("parts", f"parts-{name}", photos[:LABELLED], queries)


def _one(photo: EverydayPhoto) -> EverydayPhoto:
    """Return the photo with only its object of median size."""
    by_size = sorted(photo.objects, key=lambda mask: mask.area)
    return replace(photo, objects=(by_size[len(by_size) // 2],))
