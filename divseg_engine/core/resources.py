"""Where the shipped files are, and where the user's own go."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parents[1]


def asset_path(*parts: str) -> Path:
    """A file under `assets`, which a wheel holds inside the package and a checkout beside it."""
    root = _PACKAGE if (_PACKAGE / "assets").is_dir() else _PACKAGE.parent
    return root.joinpath("assets", *parts)


def user_path(*parts: str) -> Path:
    """A place for this user's settings, logs and downloads. `DIVSEG_HOME` moves them all."""
    root = os.environ.get("DIVSEG_HOME") or platformdirs.user_data_dir("divseg", appauthor=False)
    return Path(root).joinpath(*parts)
