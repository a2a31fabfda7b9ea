"""The command-line options that the training commands share."""

from argparse import ArgumentParser
from pathlib import Path

from divseg_engine.core.resources import asset_path


def training_parser(description: str | None, work: Path) -> ArgumentParser:
    parser = ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data")
    parser.add_argument("--work", type=Path, default=work, help="the folder for checkpoints")
    parser.add_argument("--out", type=Path, default=asset_path("models"))
    parser.add_argument("--seed", type=int, default=0)
    return parser
