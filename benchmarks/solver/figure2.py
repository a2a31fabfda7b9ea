"""The paper's Figure 2: best-of-M IoU and time against M, with a network's unaries."""

from pathlib import Path

import numpy as np

from benchmarks.solver.paper import Instance, mean_times, tune
from benchmarks.timing import data_parser, machine, print_table
from divseg_engine import Segmenter
from divseg_engine.models import registry
from divseg_engine.segment.segmenter import stroke_probability, stroke_problem
from evaluation.public_sets import load_cases

COUNTS = (1, 2, 3, 4, 6, 8, 10)
METHODS = ("divmbest", "sequential", "parallel", "bisect")
PLOT = Path(__file__).parents[2] / "docs" / "images" / "figure2.png"
# From Okabe and Ito's palette, which colour-blind people can tell apart.
COLOURS = ("#d55e00", "#009e73", "#e69f00", "#0072b2")


def network_instances(data: Path, model: str) -> tuple[list[Instance], float]:
    """The energies, and the mean IoU of the probabilities alone."""
    instances, alone = [], []
    for case in load_cases(data, "coco-dev"):
        segmenter = Segmenter(case.photo, model)
        probability = stroke_probability(segmenter, case.scribbles)
        alone.append(case.iou(probability >= 0.5))
        instances.append(Instance.of_case(case, stroke_problem(segmenter, None, probability)))
    return instances, float(np.mean(alone))


def plot(scores: dict[str, list], times: dict[str, list], alone: float, file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    quality, speed = figure.subplots(1, 2)
    for (name, values), colour in zip(scores.items(), COLOURS[::3], strict=True):
        quality.plot(COUNTS, values, "o-", color=colour, label=name)
    quality.axhline(alone, color="grey", linestyle=":", label="unaries alone")
    for (name, values), colour in zip(times.items(), COLOURS, strict=True):
        speed.plot(COUNTS, values, "o-", color=colour, label=name)
    quality.set(ylabel="Best-of-M IoU, %")
    speed.set(ylabel="Time, ms", ylim=(0, None))
    for axes, place in (quality, "center right"), (speed, "upper left"):
        axes.set(xlabel="M", xticks=COUNTS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc=place)
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.lightest().name)
    parser.add_argument("--plot", type=Path, default=PLOT, help="where to write the plot")
    arguments = parser.parse_args()
    print(machine())
    instances, alone = network_instances(arguments.data, arguments.model)
    exact, greedy = tune(instances, COUNTS, Instance.iou)
    scores = {
        name: [100 * tuned[m].scores.mean() for m in COUNTS]
        for name, tuned in (("divmbest", greedy), ("exact methods", exact))
    }
    times: dict[str, list] = {method: [] for method in METHODS}
    for m in COUNTS:
        lams = {method: (greedy if method == "divmbest" else exact)[m].lams for method in METHODS}
        for method, seconds in mean_times(instances, m, lams, repeats=1).items():
            times[method].append(1000 * seconds)
    rows = [
        [f"{name}, {unit}", *(f"{value:.1f}" for value in values)]
        for unit, curves in (("IoU in %", scores), ("ms", times))
        for name, values in curves.items()
    ]
    print_table(f"The unaries alone have an IoU of {100 * alone:.1f}%", ("M", *COUNTS), rows)
    plot(scores, times, 100 * alone, arguments.plot)


if __name__ == "__main__":
    main()
