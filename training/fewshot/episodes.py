"""The episodes on which the scoring weights are fitted. None has a benchmark's examples."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from evaluation.draft_episodes import EVERYDAY, FOLDER_QUERIES, DraftEpisode, instance_photos
from evaluation.episodes import LABELLED, SETS
from evaluation.everyday import EverydayPhoto, everyday_classes
from evaluation.garments import GARMENTS

_GARMENT_QUERIES = 5
_CROWDED_QUERIES = 5  # A photo with many objects gives many candidates, so a few are enough.
_CROWDED = "nuclei", "plants", "stained-nuclei"


def training_episodes(data: Path) -> Iterator[DraftEpisode]:
    for episode in (*_specialist(data), *_folders(data), *_everyday(data), *_garments(data)):
        limit = _CROWDED_QUERIES if episode.family in _CROWDED else None
        yield replace(episode, queries=episode.queries[:limit])


def _split(family: str, name: str, photos: list[EverydayPhoto], queries: slice) -> DraftEpisode:
    """Return the episode in which all photos but the queries teach."""
    labelled = [photo for photo in photos if photo not in photos[queries]]
    return DraftEpisode(family, f"{family}-{name}", labelled, photos[queries])


def _specialist(data: Path) -> Iterator[DraftEpisode]:
    sets = {name: instance_photos(data, name) for name in SETS}
    for name, photos in sets.items():
        # Photos of other sets hold no such object. The benchmark takes their first two.
        foreign = [replace(sets[other][-1], objects=()) for other in SETS if other != name]
        yield DraftEpisode(name, f"{name}-unrelated", photos[1::4], foreign)
        for tag, labelled, order in ("a", photos[1::4], 1), ("b", photos[3::4], -1):
            queries = [photo for photo in photos[::order] if photo not in labelled]
            yield DraftEpisode(name, f"{name}-{tag}", labelled, queries)
        # As in Find more, one object teaches, and its own photo is searched.
        for index, photo in enumerate([x for x in photos if len(x.objects) > 2][1::3]):
            by_size = sorted(photo.objects, key=lambda mask: mask.area)
            one = replace(photo, objects=(by_size[len(by_size) // 2],))
            yield DraftEpisode(name, f"{name}-one-{index}", [one], [photo], is_complete=False)


def _folders(data: Path) -> Iterator[DraftEpisode]:
    """Yield episodes without the photos that the benchmark searches."""
    bags, nuclei = (instance_photos(data, x)[:-FOLDER_QUERIES] for x in ("bags", "stained-nuclei"))
    for start in range(3):
        yield _split("bags", f"many-{start}", bags, slice(start, None, 3))
    yield DraftEpisode("bags", "bags-few", bags[11:15], bags[:11] + bags[15:])
    yield _split("stained-nuclei", "many", nuclei, slice(4, None, 6))
    yield DraftEpisode("stained-nuclei", "stained-nuclei-few", nuclei[7:10], nuclei[::6])


def _everyday(data: Path) -> Iterator[DraftEpisode]:
    """Yield an episode for each everyday class, in which its last three photos teach."""
    for each in everyday_classes(data):
        photos = each.labelled + each.queries
        labelled = [photo for photo in photos if photo.objects][-LABELLED:]
        # Most photos lack the class, so half of those are enough.
        queries = [x for n, x in enumerate(photos) if x not in labelled and (x.objects or n % 2)]
        yield DraftEpisode(EVERYDAY, f"{EVERYDAY}-{each.name}", labelled, queries)


def _garments(data: Path) -> Iterator[DraftEpisode]:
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
