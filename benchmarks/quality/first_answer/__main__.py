"""Times a new photo's first answer and a correction, and measures the peak memory.

Each round is a new process with an empty feature cache. With `--against`, the engine of another
checkout takes turns with this one's.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import data_parser, machine, print_table
from divseg_engine.models import cache, registry
from evaluation.public_sets import load_case, photo_paths

ROOT = Path(__file__).parents[3]


def measure(checkout: Path, model: str, megapixels: float, cases: list[Path]) -> dict[str, float]:
    """Run one session in a new process, with the checkout's engine and these benchmarks."""
    script = (
        f"import sys; sys.path.insert(0, {str(checkout)!r}); import divseg_engine;"
        f"sys.path.pop(0); from {__package__}.session import main; main()"
    )
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-c", script, model, str(megapixels), *map(str, cases)]
        variables = os.environ | {cache.FOLDER_VARIABLE: empty}
        return json.loads(subprocess.check_output(command, cwd=ROOT, env=variables))


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=registry.names(), default=registry.best().name)
    parser.add_argument("--against", type=Path, help="another checkout")
    parser.add_argument("--photos", type=int, default=4, help="of grabcut, two at least")
    parser.add_argument("--megapixels", type=float, default=0, help="enlarge the photos to this")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    checkouts = [ROOT, given.against.resolve()] if given.against else [ROOT]
    with tempfile.TemporaryDirectory() as folder:
        cases = []
        for path in photo_paths(given.data, "grabcut")[: given.photos]:
            case = load_case(given.data, "grabcut", path)
            cases.append(Path(folder, f"{path.stem}.npz"))
            np.savez(cases[-1], photo=case.photo, scribbles=case.scribbles, truth=case.truth)
        rounds = [
            [measure(each, given.model, given.megapixels, cases) for each in checkouts]
            for _ in range(given.repeats)
        ]
    rows = []
    for name in rounds[0][0]:
        ours, *others = np.median([[each[name] for each in turns] for turns in rounds], axis=0)
        rows.append(
            [name, f"{ours:.0f}", *(f"{x:.0f}, of which ours is {ours / x:.2f}" for x in others)]
        )
    print_table(f"Medians with `{given.model}`. {machine()}", ["", *checkouts], rows)


if __name__ == "__main__":
    main()
