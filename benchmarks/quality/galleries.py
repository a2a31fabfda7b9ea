"""Counts the galleries that hold a junk card, for each kind of prompt, and draws them on sheets.

Results are kept for each photo, under a digest of the engine, so a stopped run goes on.
"""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.quality.contact_sheets import gallery_strip, stacked
from benchmarks.quality.left_out import add_left_out_option, networks_without
from benchmarks.quality.proposals.__main__ import engine_digest
from benchmarks.timing import data_parser, print_table
from divseg_engine import Examples, Segmenter
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.imaging.arrays import BACKGROUND
from divseg_engine.models import registry
from divseg_engine.segment.proposals import Proposals
from evaluation.clicks import Gesture, click, openings
from evaluation.episodes import LABELLED, first_three
from evaluation.junk import distinct_count, gallery_junk
from evaluation.public_sets import DOMAINS, SETS, Case, load_case, photo_paths

_SETS_WITH_EXAMPLES = "pedestrians", "blood-cells", "nuclei", "plants", "tile-defects"
_SHEET_ROWS = 12


def galleries(
    segmenter: Segmenter, case: Case, examples: Examples | None
) -> Iterator[tuple[str, Gesture, Proposals]]:
    """Yield the name, the gesture and the proposals of each kind of prompt."""

    def ask(name: str, gesture: Gesture, like: Examples | None = None) -> Any:
        scribbles, previous = gesture.scribbles, gesture.previous
        return name, gesture, segmenter.propose(scribbles, 5, previous, box=gesture.box, like=like)

    opened = {name: ask(name, gesture) for name, gesture in openings(case).items()}
    yield from opened.values()
    _, clicked, proposals = opened["click"]
    scribbles, pick = clicked.scribbles.copy(), proposals.masks[proposals.default]
    if ((pick != case.truth) & case.decided).any():
        click(scribbles, case, pick)
        yield ask("correction", Gesture(scribbles, previous=pick))
    # A reopened mask has no first prompt. This one is shifted, so that a stroke may contradict it.
    strokes = opened["object strokes"][1].scribbles
    shifted = np.roll(case.truth, round(0.4 * case.truth.sum() ** 0.5), axis=1)
    background = case.scribbles * (case.scribbles == BACKGROUND)
    yield ask("reopened, object strokes", Gesture(strokes, previous=case.truth & ~shifted))
    yield ask("reopened, background strokes", Gesture(background, previous=case.truth | shifted))
    if examples is not None:
        yield ask("object strokes with examples", Gesture(strokes), examples)


def measure(segmenter: Segmenter, case: Case, examples: Examples | None, out: Path) -> None:
    """Write one photo's results, and a strip of each of its galleries."""
    results = {}
    for name, gesture, proposals in galleries(segmenter, case, examples):
        masks, previous = list(proposals.masks), gesture.previous
        # After a correction, the cards should differ in what they change.
        changes = [] if previous is None else [int((mask != previous).sum()) for mask in masks]
        results[name] = {
            "junk": sorted(gallery_junk(masks, proposals.default, gesture.scribbles)),
            "distinct": distinct_count(proposals.areas),
            "reaches": distinct_count(changes),
        }
        gallery_strip(case, gesture, masks).save(out.with_name(f"{out.stem} {name}.jpg"))
    write_atomic(out, json.dumps(results).encode())


def run(
    data: Path, model: str, names: list[str], step: int, out: Path, left_out: Path | None
) -> None:
    examples_of = cache(lambda name: first_three(data, name).examples())
    out.mkdir(parents=True, exist_ok=True)
    results: dict[str, dict[str, Any]] = {}
    for name in names:
        for number, path in list(enumerate(photo_paths(data, name)))[::step]:
            file = out / f"{name} {path.stem}.json"
            if not file.exists():
                case = load_case(data, name, path)
                is_taught = name in _SETS_WITH_EXAMPLES and number >= LABELLED
                examples = examples_of(name) if is_taught else None
                with networks_without(name, left_out):
                    measure(Segmenter(case.photo, model), case, examples, file)
            for prompt, result in json.loads(file.read_bytes()).items():
                results.setdefault(prompt, {})[f"{file.stem} {prompt}"] = result
    rows = []
    for prompt, by_strip in results.items():
        junk = [strip for strip, result in by_strip.items() if result["junk"]]
        means = (np.mean([x[key] for x in by_strip.values()]) for key in ("distinct", "reaches"))
        rows.append([prompt, f"{len(junk)} of {len(by_strip)}", *(f"{x:.1f}" for x in means)])
        sample = list(by_strip)[:: len(by_strip) // _SHEET_ROWS + 1]
        strips = [out / f"{strip}.jpg" for strip in dict.fromkeys(junk + sample)]
        stacked(strips[:_SHEET_ROWS]).save(out.parent / f"{model} {prompt}.png")
    print_table(f"`{model}`", ["Prompt", "With junk", "Distinct cards", "Distinct changes"], rows)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--models", nargs="+", choices=registry.names(), default=["full"])
    parser.add_argument("--sets", nargs="+", choices=list(SETS), default=["grabcut", *DOMAINS])
    parser.add_argument("--every", type=int, default=1, help="take only every nth photo")
    parser.add_argument("--out", type=Path, default=Path("build/galleries"))
    add_left_out_option(parser)
    given = parser.parse_args()
    for model in given.models:
        digest = engine_digest("divseg_engine/fewshot", *filter(None, [given.left_out]))
        folder = given.out / f"{model}-{digest}"
        run(given.data, model, given.sets, given.every, folder, given.left_out)
    print(f"\nThe sheets are in {given.out}. Galleries with junk come first.")


if __name__ == "__main__":
    main()
