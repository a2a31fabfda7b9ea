"""Times each model's strokes on prepared photos, in turns, against a lighter model's."""

import numpy as np

from benchmarks.quality.stroke_time import strokes
from benchmarks.timing import data_parser, machine, print_table, side_by_side
from divseg_engine import Segmenter
from divseg_engine.models import registry
from evaluation.clicks import openings
from evaluation.public_sets import load_cases

_REQUESTS = ("scribbles", "a correction", "a click", "a box")


def main() -> None:
    parser = data_parser(__doc__)
    last_two = [model.name for model in registry.MODELS[-2:]]
    parser.add_argument("--models", nargs=2, choices=registry.names(), default=last_two)
    parser.add_argument("--every", type=int, default=3, help="take every n-th photo of grabcut")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    times = []
    for case in load_cases(given.data, "grabcut")[:: given.every]:
        gestures, work = openings(case), []
        for model in given.models:
            segmenter = Segmenter(case.photo, model)
            work += strokes(segmenter, case)
            work += [
                lambda s=segmenter, g=gestures[kind]: list(s.propose(g.scribbles, box=g.box).masks)
                for kind in ("click", "box")
            ]
        times.append(list(side_by_side(dict(enumerate(work)), given.repeats).values()))
    rows = (
        [
            request,
            *(f"{1000 * np.median(seconds):.0f} ms" for seconds in (light, heavy)),
            f"{np.median(heavy / light):.2f}x (most {max(heavy / light):.2f}x)",
        ]
        for request, light, heavy in zip(
            _REQUESTS, *np.transpose(times).reshape(2, len(_REQUESTS), -1), strict=True
        )
    )
    print_table(
        f"Medians over {len(times)} photos. {machine()}", ["Request", *given.models, "Ratio"], rows
    )


if __name__ == "__main__":
    main()
