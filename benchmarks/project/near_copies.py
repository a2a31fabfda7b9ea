"""Count both errors of the search for near copies."""

import argparse
import io
from collections import Counter
from collections.abc import Callable
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
from PIL import Image, ImageEnhance

from divseg_engine.imaging.near_copies import Thumbnail, candidate_pairs, similarity
from divseg_engine.imaging.photo import Photo

# Each of these holds photos of one kind, and no two of them show the same scene.
SETS = "grabcut", "domains/*", "folders/*", "scenes/*"


def encoded(picture: Image.Image) -> Image.Image:
    picture.save(file := io.BytesIO(), "JPEG", quality=60)
    return Image.open(file)


def cropped(picture: Image.Image, near: float, far: float) -> Image.Image:
    width, height = picture.size
    return picture.crop((near * width, near * height, (1 - far) * width, (1 - far) * height))


CHANGES: dict[str, Callable[[Image.Image], Image.Image]] = {
    "JPEG quality 60": encoded,
    "half the size": lambda picture: picture.reduce(2),
    "30% brighter": lambda picture: ImageEnhance.Brightness(picture).enhance(1.3),
    "5% off each side": lambda picture: cropped(picture, 0.05, 0.05),
    "10% off two sides": lambda picture: cropped(picture, 0.1, 0),
    "10% off each side": lambda picture: cropped(picture, 0.1, 0.1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    right: Counter[str] = Counter()
    tried: Counter[str] = Counter()

    def count(case: str, answers: list[object]) -> None:
        right[case] += sum(map(bool, answers))
        tried[case] += len(answers)

    for folder in (x for pattern in SETS for x in sorted(data.glob(f"{pattern}/images"))):
        pictures = [Image.fromarray(Photo(x).thumbnail(640)) for x in sorted(folder.iterdir())]
        originals = [Thumbnail.of(np.asarray(each)) for each in pictures]
        count("unrelated, kept apart", [not similarity(*x) for x in combinations(originals, 2)])
        for case, change in CHANGES.items():
            both = originals + [Thumbnail.of(np.asarray(change(each))) for each in pictures]
            candidates = set(candidate_pairs(both))
            pairs = [(n, n + len(originals)) for n in range(len(originals))]
            count(case, [(a, b) in candidates and similarity(both[a], both[b]) for a, b in pairs])
    for folder in sorted(data.glob("video/*/images")):
        frames = [Thumbnail.read(Photo(path)) for path in sorted(folder.iterdir())]
        count("the next frame", [similarity(*pair) for pair in pairwise(frames)])
    for case, total in tried.items():
        print(f"{case:24}{right[case]:6,} of {total:,}")


if __name__ == "__main__":
    main()
