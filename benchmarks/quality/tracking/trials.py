"""Each measurement, as plain numbers that can be kept."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, cycle, islice, pairwise
from pathlib import Path

import cv2
import numpy as np

from benchmarks.project.export_memory import peak_megabytes
from benchmarks.quality.tracking.composed import Actor, Cutout, compose, scenes
from benchmarks.quality.tracking.peer import kept_run, network
from benchmarks.quality.tracking.protocol import Footage, jaccard, load_footage
from benchmarks.quality.tracking.reel import Reel
from divseg_engine import Segmenter

Figures = dict[str, float]

SCENES = ("two cross", "twins cross", "behind a pillar", "leaves and returns", "five mingle")
_CAST = ("blackswan", "camel", "car-shadow", "horsejump-high", "libby")
_BACKDROP = "scooter-black"
_SHAPE, _SMALL_SHAPE = (480, 854), (144, 256)
_SCENE_FRAMES, _TIMED_FRAMES = 16, 8
_NEIGHBOURS = 2  # frames either side of a correction that are scored
_IN_SIGHT = 0.25  # of its largest area, from which an object must be found


@contextlib.contextmanager
def reel_of(frames: Iterable[np.ndarray]) -> Iterator[Reel]:
    with tempfile.TemporaryDirectory() as folder:
        yield Reel(Path(folder), frames)


def ours(footage: Footage, model: str) -> Figures:
    """From the first frame's mask; and then with the true mask on the worst frame too."""
    with reel_of(footage.frames) as reel:
        reel.accept(0, footage.truths[0])
        reel.track(model)
        masks = reel.masks()
        before = np.array(list(map(jaccard, masks, footage.truths)))
        worst = int(before.argmin())
        near = [p for p in range(1, len(masks)) if 0 < abs(p - worst) <= _NEIGHBOURS]
        reel.accept(worst, footage.truths[worst])
        reel.track(model, around=worst, until=near)
        after = np.array(list(map(jaccard, reel.masks(), footage.truths)))
    assert after[0] == after[worst] == 1, "an accepted mask has changed"
    return _scores(footage, masks) | {
        "worst": before[worst],
        "gallery": _best_of_gallery(footage, worst, masks[worst], model),
        "before": before[near].mean(),
        "after": after[near].mean(),
    }


def by_peer(footage: Footage, folder: Path) -> Figures:
    return _scores(footage, kept_run(footage, folder))


def by_flow(footage: Footage) -> Figures:
    """The first mask, moved from frame to frame by DIS optical flow."""
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    greys = [cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in footage.frames]
    pixels = np.stack(list(np.indices(greys[0].shape, np.float32))[::-1], axis=2)
    masks = [footage.truths[0]]
    for before, now in pairwise(greys):
        sources = pixels + flow.calc(now, before, None)  # type: ignore[call-overload]
        moved = cv2.remap(masks[-1].astype(np.float32), sources, None, cv2.INTER_LINEAR)  # type: ignore[call-overload]
        masks.append(moved > 0.5)
    return _scores(footage, masks)


def scene(data: Path, name: str, model: str) -> Figures:
    """Counts are of objects on frames."""
    backdrop, cast = _stage(data)
    actors, count = scenes(cast, backdrop)[name]
    frames, maps = compose(backdrop, actors, _SCENE_FRAMES, _SHAPE)
    numbers = range(1, count + 1)
    with reel_of(frames) as reel:
        for number in numbers:
            reel.accept(0, maps[0] == number, number)
        reel.track(model)
        masks = np.array([reel.masks(number)[1:] for number in numbers])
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


def time_of_peer(footage: Footage, folder: Path) -> Figures:
    """Seconds for a frame."""
    network()
    wall, cpu = _timed(lambda: kept_run(footage, folder, afresh=True)) / (len(footage.frames) - 1)
    return {"wall": wall, "cpu": cpu}


def time_of_ours(footage: Footage, model: str) -> Figures:
    """Seconds for a frame, with reading it, the cuts, and storing the draft."""
    _warm_up(model)
    with reel_of(footage.frames) as reel:
        reel.accept(0, footage.truths[0])
        wall, cpu = _timed(lambda: reel.track(model)) / (len(footage.frames) - 1)
    return {"wall": wall, "cpu": cpu}


def time_of_five(data: Path, model: str) -> Figures:
    """Seconds for a frame of one scene, with one of its objects tracked and with all five."""
    backdrop, cast = _stage(data)
    actors = scenes(cast, backdrop)["five mingle"][0]
    frames, maps = compose(backdrop, actors, _SCENE_FRAMES, _SHAPE)
    _warm_up(model)
    figures: Figures = {}
    for count in (1, 5):
        with reel_of(frames[: _TIMED_FRAMES + 1]) as reel:
            for number in range(1, count + 1):
                reel.accept(0, maps[0] == number, number)
            wall, cpu = _timed(lambda: reel.track(model)) / _TIMED_FRAMES
        figures |= {f"wall {count}": wall, f"cpu {count}": cpu}
    return figures


def long_run(data: Path, model: str, count: int) -> Figures:
    """For a new process. One object goes to and fro on small frames."""
    backdrop, cast = _stage(data)
    actor = Actor(cast[0], [(0.25, 0.45), (0.75, 0.55)], 0.45)
    frames, maps = compose(backdrop, [actor], 26, _SMALL_SHAPE)
    order = list(islice(cycle([*range(25), *range(25, 0, -1)]), count))
    with reel_of(frames[index] for index in order) as reel:
        reel.accept(0, maps[0] == 1)
        reel.track(model)
        peak, last = peak_megabytes(), reel.mask(count - 1)
    return {"peak": peak, "last J": jaccard(last, maps[order[-1]] == 1)}


def _scores(footage: Footage, masks: Sequence[np.ndarray]) -> Figures:
    return dict(zip("JF", footage.scores(masks), strict=True))


def _best_of_gallery(footage: Footage, index: int, draft: np.ndarray, model: str) -> float:
    """Of the five proposals that a draft has when it is opened."""
    if not draft.any():
        return jaccard(draft, footage.truths[index])
    proposals = Segmenter(footage.frames[index], model).propose(previous=draft)
    return max(jaccard(mask, footage.truths[index]) for mask in proposals.masks)


def _stage(data: Path) -> tuple[np.ndarray, list[Cutout]]:
    """A backdrop, and the objects of other clips' first frames."""
    backdrop, *others = (load_footage(data, name, step=1000) for name in (_BACKDROP, *_CAST))
    return backdrop.frames[0], [Cutout.of(each.frames[0], each.truths[0]) for each in others]


def _warm_up(model: str) -> None:
    """Load the networks and the kernels."""
    square = np.zeros(_SMALL_SHAPE, bool)
    square[40:90, 60:120] = True
    with reel_of([np.dstack([square] * 3) * np.uint8(200)] * 2) as reel:
        reel.accept(0, square)
        reel.track(model)


def _timed(work: Callable[[], object]) -> np.ndarray:
    """Seconds by the clock, and of all threads' CPU time."""
    start = np.array([time.perf_counter(), time.process_time()])
    work()
    return np.array([time.perf_counter(), time.process_time()]) - start
