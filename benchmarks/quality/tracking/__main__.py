"""Scores and times our tracks beside SAM 2.1 tiny in torch, and beside plain optical flow.

Each result is kept under a digest of the engine that gave it, so a stopped run goes on, and a
changed engine is measured afresh. The reference's masks are kept for good.
"""

import hashlib
import json
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.project.export_memory import in_new_process
from benchmarks.quality.proposals.__main__ import ROOT, engine_digest
from benchmarks.quality.tracking import trials
from benchmarks.quality.tracking.protocol import clip_names, load_davis_clip
from benchmarks.quality.tracking.trials import Figures
from benchmarks.timing import data_parser, machine, print_table

_MODELS = ("full", "basic")


class TrackingBenchmark:
    def __init__(self, given: Namespace) -> None:
        self._data, self._out, self._models = given.data, given.out, given.models
        self._clips, self._lengths = given.clips or clip_names(given.data), given.lengths
        digest = hashlib.sha256(engine_digest().encode())
        for path in sorted((ROOT / "divseg_engine/jobs/tracking").glob("*.py")):
            digest.update(path.read_bytes())
        self._own = self._out / digest.hexdigest()[:8]

    def clips(self) -> None:
        columns = {model: self._on_clips(model) for model in self._models}
        davis = [load_davis_clip(self._data, name) for name in self._clips]
        if "full" in self._models:
            columns["torch"] = [trials.by_reference(each, self._out) for each in davis]
        columns["optical flow"] = [trials.by_flow(each) for each in davis]
        rows = self._rows(list(columns.values()), "{J:.3f} / {F:.3f}")
        print_table("J / F on every third frame", ["Clip", *columns], rows)
        own = [columns[model] for model in self._models]
        rows = self._rows(own, "{before:.3f} to {after:.3f}")
        print_table("J beside the worst frame, as it is corrected", ["Clip", *self._models], rows)
        rows = self._rows(own, "{worst:.3f} / {gallery:.3f}")
        print_table("The worst draft / the best of its gallery", ["Clip", *self._models], rows)

    def scenes(self) -> None:
        form = "{J:.3f}|{missed:.0f} of {in sight:.0f}|{masked:.0f} of {hidden:.0f}|{overlap:.0f}"
        rows = (
            [name, model, *form.format_map(figures).split("|")]
            for name in trials.SCENES
            for model in self._models
            for figures in [self._stored_trial(trials.scene, name, model)]
        )
        header = ["Scene", "Model", "J in sight", "Missed", "Masked while hidden", "Shared pixels"]
        print_table("Composed clips", header, rows)

    def time(self) -> None:
        name = self._clips[0]
        davis = load_davis_clip(self._data, name)
        theirs = self._stored(
            f"time {name} peer", partial(trials.time_of_reference, davis, self._out)
        )
        ours = self._stored(f"time {name} full", partial(trials.time_of_ours, davis, "full"))
        rows = [[clock, *_compared(theirs[clock], ours[clock])] for clock in ours]
        print_table(f"Seconds for a frame of {name}", ["Clock", "torch", "full", "Ratio"], rows)

    def five(self) -> None:
        rows = (
            [model, clock, *_compared(times[f"{clock} 1"], times[f"{clock} 5"])]
            for model in self._models
            for times in [self._stored_trial(trials.time_of_five, model)]
            for clock in ("wall", "cpu")
        )
        print_table("Seconds for a frame", ["Model", "Clock", "One object", "Five", "Ratio"], rows)

    def memory(self) -> None:
        rows = (
            [model, count, f"{figures['peak']:.0f}", f"{figures['last J']:.2f}"]
            for model in self._models
            for count in self._lengths
            for work in [partial(in_new_process, trials.long_run, self._data, model, count)]
            for figures in [self._stored(f"memory {model} {count}", work)]
        )
        print_table("Long clips", ["Model", "Frames", "Peak, MB", "J on the last frame"], rows)

    def _on_clips(self, model: str) -> list[Figures]:
        def measure(name: str) -> Figures:
            return trials.ours(load_davis_clip(self._data, name), model)

        return [self._stored(f"{name} {model}", partial(measure, name)) for name in self._clips]

    def _rows(self, columns: Sequence[Sequence[Figures]], form: str) -> Iterator[list[str]]:
        for name, row in zip(self._clips, zip(*columns, strict=True), strict=True):
            yield [name, *map(form.format_map, row)]
        means = ({key: np.mean([x[key] for x in each]) for key in each[0]} for each in columns)
        yield ["Mean", *map(form.format_map, means)]

    def _stored_trial(self, trial: Callable[..., Figures], *words: str) -> Figures:
        return self._stored(" ".join([trial.__name__, *words]), partial(trial, self._data, *words))

    def _stored(self, name: str, measure: Callable[[], Figures]) -> Figures:
        path = self._own / f"{name}.json"
        if not path.exists():
            text = json.dumps({key: float(value) for key, value in measure().items()})
            self._own.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".part").write_text(text, "utf-8")
            path.with_suffix(".part").replace(path)
        return json.loads(path.read_bytes())


def _compared(base: float, other: float) -> list[str]:
    return [f"{base:.2f}", f"{other:.2f}", f"{other / base:.2f}"]


def main() -> None:
    parts = ("clips", "scenes", "time", "five", "memory")
    parser = data_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--models", nargs="+", choices=_MODELS, default=_MODELS)
    parser.add_argument("--clips", nargs="+", help="by default all; the first is the one timed")
    parser.add_argument("--lengths", nargs="+", type=int, default=(200, 2000), help="for memory")
    parser.add_argument("--out", type=Path, default=Path("build/tracking"), help="for the results")
    given = parser.parse_args()
    print(machine())
    benchmark = TrackingBenchmark(given)
    for part in given.parts:
        getattr(benchmark, part)()


if __name__ == "__main__":
    main()
