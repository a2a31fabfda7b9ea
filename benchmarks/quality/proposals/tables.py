"""The comparison's tables."""

from typing import Any

import numpy as np

from benchmarks.timing import print_table
from evaluation.clicks import GOAL, HARM, HASTY_PROMPTS, PROMPTS, harmful

# By trial and set, each object's result.
Results = dict[tuple[str, str], list[Any]]

_SLACK = 0.01  # IoU by which we may trail the better rival


def print_tables(model: str, ours: Results, deep: Results, sam: Results) -> None:
    sets = [name for trial, name in ours if trial == "openings"]
    methods = {f"`{model}`": ours, "Released `deep`": deep, "SAM": sam}
    _print_openings(methods, sets)
    if ("clicks", sets[0]) in ours:
        _print_clicks(ours, sam, sets)
    if "parts" in sets:
        rows = (
            [
                title,
                *(
                    f"{_mean(r, 'parts', 'click', key):.3f}"
                    for key in ("best", "best of all objects")
                ),
            ]
            for title, r in methods.items()
        )
        print_table(
            "One click on `parts`: the best IoU in one gallery", ["", "Garment", "Person"], rows
        )
    if "fine" in sets:
        rows = (
            [title, *(_pair(results, "fine", prompt, " boundary") for prompt in PROMPTS)]
            for title, results in methods.items()
        )
        print_table("Boundary IoU on `fine`, first / best", ["", *PROMPTS], rows)


def _print_openings(methods: dict[str, Results], sets: list[str]) -> None:
    rows = (
        [
            name if results is next(iter(methods.values())) else "",
            title,
            *(_pair(results, name, prompt) for prompt in PROMPTS + HASTY_PROMPTS),
        ]
        for name in sets
        for title, results in methods.items()
    )
    print_table("Mean IoU, first / best", ["Set", "Method", *PROMPTS, *HASTY_PROMPTS], rows)
    leads = {}
    for cell in ((n, prompt, key) for n in sets for prompt in PROMPTS for key in ("first", "best")):
        own, *rivals = (_mean(results, *cell) for results in methods.values())
        leads[cell] = own - max(rivals)
    best = np.mean([lead for (_, _, key), lead in leads.items() if key == "best"])
    print(f"\nThe best of five leads the better rival by {best:+.3f}, over all sets and prompts.")
    for cell, lead in leads.items():
        # Nothing in one prompt says that the garment is meant and not the person.
        if lead < -_SLACK and (cell[0], cell[2]) != ("parts", "first"):
            print(f"Behind by over {_SLACK}: {', '.join(cell)}: {lead:+.3f}")


def _print_clicks(ours: Results, sam: Results, sets: list[str]) -> None:
    columns = {"Ours": (ours, "clicks"), "SAM": (sam, "clicks")}
    if ("picking", sets[0]) in ours:
        columns["Ours, picking the best"] = ours, "picking"
    counts = np.array(
        [
            [np.mean(list(map(len, r[trial, name]))) for r, trial in columns.values()]
            for name in sets
        ]
    )
    means = counts.mean(0)
    rows = [
        [n, *(f"{c:.2f}" for c in row)]
        for n, row in zip([*sets, "Mean"], [*counts, means], strict=True)
    ]
    harms = (harmful([s for name in sets for s in r[trial, name]]) for r, trial in columns.values())
    rows.append(
        [f"Corrections that lose over {HARM}", *(f"{bad} of {made}" for bad, made in harms)]
    )
    print_table(f"Clicks to an IoU of {GOAL}", ["Set", *columns], rows)
    print(f"\nWe need {means[0] / means[1]:.2f} of SAM's clicks.")


def _pair(results: Results, name: str, prompt: str, kind: str = "") -> str:
    return " / ".join(
        f"{_mean(results, name, prompt, key + kind):.3f}" for key in ("first", "best")
    )


def _mean(results: Results, name: str, prompt: str, key: str) -> float:
    return float(np.mean([scores[prompt][key] for scores in results["openings", name]]))
