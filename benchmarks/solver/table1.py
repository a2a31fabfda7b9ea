"""The paper's Table 1: best-of-M pixel accuracy and time on superpixel energies."""

from pathlib import Path

import numpy as np

from benchmarks.solver.paper import Instance, mean_times, tune
from benchmarks.timing import data_parser, machine, print_table
from divseg_engine import Energy, Segmenter
from divseg_engine.segment.segmenter import stroke_problem
from evaluation.public_sets import load_cases

COUNTS = (1, 2, 6, 10)
METHODS = ("divmbest", "joint", "sequential", "parallel", "bisect")
VOID = 255


def own_instances(data: Path, name: str) -> list[Instance]:
    return [
        Instance.of_case(case, stroke_problem(Segmenter(case.photo, "superpixel"), case.scribbles))
        for case in load_cases(data, name)
    ]


def published_instance(data: Path) -> Instance:
    file = np.load(data / "energies" / "superpixels-2007_000170.npz")
    energy = Energy.from_edges(file["unary"], file["edges"], file["weights"])
    return Instance.of(energy, file["segments"], file["truth"], file["truth"] != VOID)


def report(name: str, instances: list[Instance], repeats: int) -> None:
    exact, greedy = tune(instances, COUNTS, Instance.accuracy)
    rows = {method: [method] for method in METHODS}
    for m in COUNTS:
        tuned = {method: greedy[m] if method == "divmbest" else exact[m] for method in METHODS}
        times = mean_times(instances, m, {key: each.lams for key, each in tuned.items()}, repeats)
        for method, row in rows.items():
            row.append(f"{100 * tuned[method].scores.mean():.2f} / {1000 * times[method]:.1f}")
    nodes = np.mean([instance.energy.shape[0] for instance in instances])
    title = f"{name}: {len(instances)} x {nodes:.0f} nodes. Accuracy in % / time in ms"
    print_table(title, ("Method", *(f"M = {m}" for m in COUNTS)), rows.values())


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    print(machine())
    for name in "grabcut", "coco-dev":
        report(name, own_instances(data, name), repeats=3)
    report("The paper's instance, at its best λ", [published_instance(data)], repeats=51)


if __name__ == "__main__":
    main()
