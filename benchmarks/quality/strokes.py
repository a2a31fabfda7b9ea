"""Scores the proposals with default settings, beside cv2.grabCut and the random walker."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.quality.contact_sheets import Outcome, save_sheet
from benchmarks.quality.rivals import RIVALS
from benchmarks.timing import data_parser, print_table
from divseg_engine import InputError, Segmenter
from divseg_engine.core.tasks import core_count
from divseg_engine.models import registry
from evaluation.clicks import GOAL, HARM, click_session, harmful
from evaluation.public_sets import DOMAINS, SETS, Case, load_cases

MODELS = tuple(model.name for model in registry.MODELS)
_CLICK_SET = "grabcut"

SegmenterFor = Callable[[Case], Segmenter]


def shared_segmenters(model: str) -> SegmenterFor:
    """One Segmenter a photo, so that its features serve every set and every click."""

    @cache
    def of(pixels: bytes, shape: tuple[int, ...]) -> Segmenter:
        return Segmenter(np.frombuffer(pixels, np.uint8).reshape(shape), model)

    return lambda case: of(case.photo.tobytes(), case.photo.shape)


def model_outcome(segmenter: Segmenter, case: Case) -> Outcome:
    proposals = segmenter.propose(case.scribbles)
    return Outcome(case, proposals.masks[proposals.default], max(proposals.masks, key=case.iou))


def rival_outcomes(name: str, cases: Sequence[Case]) -> list[Outcome]:
    """Each rival takes seconds a photo on one core, so the photos are spread over processes."""
    photos, scribbles = [case.photo for case in cases], [case.scribbles for case in cases]
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        masks = pool.map(RIVALS[name], photos, scribbles)
        return [Outcome(case, mask, mask) for case, mask in zip(cases, masks, strict=True)]


def click_figures(segmenter_for: SegmenterFor, cases: Sequence[Case], picking: bool) -> list[str]:
    sessions = [click_session(segmenter_for(case), case, picking) for case in cases]
    lowered, corrections = harmful(sessions)
    return [
        f"{np.mean([len(scores) for scores in sessions]):.2f}",
        f"{np.mean([scores[0] for scores in sessions]):.3f}",
        f"{sum(scores[-1] < GOAL for scores in sessions)} of {len(sessions)}",
        f"{lowered} of {corrections}",
    ]


def report(data: Path, methods: Sequence[str], names: Sequence[str], out: Path) -> None:
    sets = {name: load_cases(data, name) for name in names}
    segmenters = {model: shared_segmenters(model) for model in MODELS if model in methods}

    def score(name: str, method: str) -> str:
        if method in RIVALS:
            outcomes = rival_outcomes(method, sets[name])
        else:
            outcomes = [model_outcome(segmenters[method](case), case) for case in sets[name]]
        save_sheet(outcomes, out / f"{name}-{method}.jpg")
        first, best = np.mean([outcome.scores for outcome in outcomes], axis=0)
        return f"{first:.3f}" if method in RIVALS else f"{first:.3f} / {best:.3f}"

    out.mkdir(parents=True, exist_ok=True)
    rows = ([name, *(score(name, method) for method in methods)] for name in names)
    print_table("Mean IoU, first / best of 5", ["Set", *methods], rows)
    if _CLICK_SET in sets and segmenters:
        header = ["Model", "Takes", "Clicks", "IoU after one", "Never there", "Harmful corrections"]
        rows = (
            [model, takes, *click_figures(segmenter_for, sets[_CLICK_SET], takes == "the best")]
            for model, segmenter_for in segmenters.items()
            for takes in ("the best", "the default")
        )
        title = f"Clicks to an IoU of {GOAL} on {_CLICK_SET}. Harmful: loses more than {HARM}"
        print_table(title, header, rows)
    print(f"\nThe worst cases are drawn in {out}.")


def main() -> None:
    parser = data_parser(__doc__)
    methods, everyday = [*MODELS, *RIVALS], [name for name in SETS if name not in DOMAINS]
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    parser.add_argument("--sets", nargs="+", choices=list(SETS), default=everyday)
    parser.add_argument("--out", type=Path, default=Path("build/quality"), help="for the sheets")
    arguments = parser.parse_args()
    try:
        report(arguments.data, arguments.methods, arguments.sets, arguments.out)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
