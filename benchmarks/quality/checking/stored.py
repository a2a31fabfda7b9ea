"""Keeping each trial's result in a file, so that a stopped run resumes."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.timing import data_parser
from divseg_engine.core.files.atomic import write_atomic


def parser_for(description: str | None, sets: list[str]) -> argparse.ArgumentParser:
    parser = data_parser(description)
    parser.add_argument("--out", type=Path, required=True, help="a folder for the results so far")
    parser.add_argument("--model", default="full")
    parser.add_argument("--sets", nargs="+", default=sets)
    return parser


def stored(path: Path, trial: Callable[[], Any]) -> Any:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomic(path, json.dumps(trial()))
    return json.loads(path.read_bytes())
