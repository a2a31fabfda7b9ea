"""The measurements. Each returns plain numbers, so that they can be stored."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, cycle, islice, pairwise
from pathlib import Path

import cv2
import numpy as np

from benchmarks.project.export_memory import peak_megabytes
from benchmarks.quality.tracking.clip_project import ClipProject
from benchmarks.quality.tracking.composed import Cutout, MovingObject, compose, scenes
from benchmarks.quality.tracking.protocol import DavisClip, jaccard, load_davis_clip
from benchmarks.quality.tracking.reference import cached_reference_masks, network
from divseg_engine import Segmenter

Figures = dict[str, float]

SCENES = ("two cross", "twins cross", "behind a pillar", "leaves and returns", "five mingle")
_CUTOUT_CLIPS = ("blackswan", "camel", "car-shadow", "horsejump-high", "libby")
_BACKGROUND_CLIP = "scooter-black"
_SHAPE, _SMALL_SHAPE = (480, 854), (144, 256)
_SCENE_FRAMES, _TIMED_FRAMES = 16, 8
_NEIGHBOURS = 2  # frames either side of a correction that are scored
# An object must be found wherever this share of its largest area is visible.
_IN_SIGHT = 0.25


@contextlib.contextmanager
def temporary_clip(frames: Iterable[np.ndarray]) -> Iterator[ClipProject]:
    with tempfile.TemporaryDirectory() as folder:
        yield ClipProject(Path(folder), frames)


def ours(davis: DavisClip, model: str) -> Figures:
    """Score tracking from the first frame's mask, and again after correcting the worst frame."""
    with temporary_clip(davis.frames) as clip:
        clip.accept(0, davis.truths[0])
        clip.track(model)
        masks = clip.masks()
        before = np.array(list(map(jaccard, masks, davis.truths)))
        worst = int(before.argmin())
        near = [p for p in range(1, len(masks)) if 0 < abs(p - worst) <= _NEIGHBOURS]
        clip.accept(worst, davis.truths[worst])
        clip.track(model, around=worst, until=near)
        after = np.array(list(map(jaccard, clip.masks(), davis.truths)))
    assert after[0] == after[worst] == 1, "an accepted mask has changed"
    return _scores(davis, masks) | {
        "worst": before[worst],
        "gallery": _best_of_gallery(davis, worst, masks[worst], model),
        "before": before[near].mean(),
        "after": after[near].mean(),
    }


def by_reference(davis: DavisClip, folder: Path) -> Figures:
    return _scores(davis, cached_reference_masks(davis, folder))


def by_flow(davis: DavisClip) -> Figures:
    """Score the first mask as DIS optical flow moves it from frame to frame."""
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    greys = [cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in davis.frames]
    pixels = np.stack(list(np.indices(greys[0].shape, np.float32))[::-1], axis=2)
    masks = [davis.truths[0]]
    for before, now in pairwise(greys):
        sources = pixels + flow.calc(now, before, None)  # type: ignore[call-overload]
        moved = cv2.remap(masks[-1].astype(np.float32), sources, None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
        masks.append(moved > 0.5)
    return _scores(davis, masks)


def scene(data: Path, name: str, model: str) -> Figures:
    """Score a synthetic scene. Each count is of pairs of an object and a frame."""
    background, cutouts = _background_and_cutouts(data)
    objects, count = scenes(cutouts, background)[name]
    frames, maps = compose(background, objects, _SCENE_FRAMES, _SHAPE)
    numbers = range(1, count + 1)
    with temporary_clip(frames) as clip:
        for number in numbers:
            clip.accept(0, maps[0] == number, number)
        clip.track(model)
        masks = np.array([clip.masks(number)[1:] for number in numbers])
    truths = np.array([[each == number for each in maps[1:]] for number in numbers])
    areas, is_masked = truths.sum((2, 3)), masks.sum((2, 3)) > 0
    in_sight = areas >= _IN_SIGHT * areas.max(1, keepdims=True)
    ious = np.array([list(map(jaccard, *pair)) for pair in zip(masks, truths, strict=True)])
    return {
        "J": ious[in_sight].mean(),
        "in sight": in_sight.sum(),
        "missed": (ious[in_sight] < 0.5).sum(),
        "hidden": (areas == 0).sum(),
        "masked": is_masked[areas == 0].sum(),
        "overlap": sum((one & other).sum() for one, other in combinations(masks, 2)),
    }


def time_of_reference(davis: DavisClip, folder: Path) -> Figures:
    """Return the reference's seconds per frame."""
    network()
    wall, cpu = _timed(lambda: cached_reference_masks(davis, folder, afresh=True)) / (
        len(davis.frames) - 1
    )
    return {"wall": wall, "cpu": cpu}


def time_of_ours(davis: DavisClip, model: str) -> Figures:
    """Return the seconds per frame, including reading it, the cuts and storing the draft."""
    _warm_up(model)
    with temporary_clip(davis.frames) as clip:
        clip.accept(0, davis.truths[0])
        wall, cpu = _timed(lambda: clip.track(model)) / (len(davis.frames) - 1)
    return {"wall": wall, "cpu": cpu}


def time_of_five(data: Path, model: str) -> Figures:
    """Return the seconds per frame of one scene, with one object tracked and with all five."""
    background, cutouts = _background_and_cutouts(data)
    objects = scenes(cutouts, background)["five mingle"][0]
    frames, maps = compose(background, objects, _SCENE_FRAMES, _SHAPE)
    _warm_up(model)
    figures: Figures = {}
    for count in (1, 5):
        with temporary_clip(frames[: _TIMED_FRAMES + 1]) as clip:
            for number in range(1, count + 1):
                clip.accept(0, maps[0] == number, number)
            wall, cpu = _timed(lambda: clip.track(model)) / _TIMED_FRAMES
        figures |= {f"wall {count}": wall, f"cpu {count}": cpu}
    return figures


def long_run(data: Path, model: str, count: int) -> Figures:
    """Return the peak memory for a long clip of small frames. Run it in a new process."""
    background, cutouts = _background_and_cutouts(data)
    item = MovingObject(cutouts[0], [(0.25, 0.45), (0.75, 0.55)], 0.45)
    frames, maps = compose(background, [item], 26, _SMALL_SHAPE)
    order = list(islice(cycle([*range(25), *range(25, 0, -1)]), count))
    with temporary_clip(frames[index] for index in order) as clip:
        clip.accept(0, maps[0] == 1)
        clip.track(model)
        peak, last = peak_megabytes(), clip.mask(count - 1)
    return {"peak": peak, "last J": jaccard(last, maps[order[-1]] == 1)}


def _scores(davis: DavisClip, masks: Sequence[np.ndarray]) -> Figures:
    return dict(zip("JF", davis.scores(masks), strict=True))


def _best_of_gallery(davis: DavisClip, index: int, draft: np.ndarray, model: str) -> float:
    """Return the best J among the five proposals that a draft has when it is opened."""
    if not draft.any():
        return jaccard(draft, davis.truths[index])
    proposals = Segmenter(davis.frames[index], model).propose(previous=draft)
    return max(jaccard(mask, davis.truths[index]) for mask in proposals.masks)


def _background_and_cutouts(data: Path) -> tuple[np.ndarray, list[Cutout]]:
    """Return a background, and the objects of other clips' first frames."""
    background, *others = (
        load_davis_clip(data, name, step=1000) for name in (_BACKGROUND_CLIP, *_CUTOUT_CLIPS)
    )
    return background.frames[0], [Cutout.of(each.frames[0], each.truths[0]) for each in others]


def _warm_up(model: str) -> None:
    """Load the networks and the kernels."""
    square = np.zeros(_SMALL_SHAPE, bool)
    square[40:90, 60:120] = True
    with temporary_clip([np.dstack([square] * 3) * np.uint8(200)] * 2) as clip:
        clip.accept(0, square)
        clip.track(model)


def _timed(work: Callable[[], object]) -> np.ndarray:
    """Return the wall-clock seconds, and the CPU seconds of all threads."""
    start = np.array([time.perf_counter(), time.process_time()])
    work()
    return np.array([time.perf_counter(), time.process_time()]) - start
