"""The paths of the files that ship with divseg, and of the user's own files."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parents[1]


def asset_path(*parts: str) -> Path:
    """Return a path under `assets`, which is inside the package or, in a checkout, beside it."""
    root = _PACKAGE if (_PACKAGE / "assets").is_dir() else _PACKAGE.parent
    return root.joinpath("assets", *parts)


def user_path(*parts: str) -> Path:
    """Return a path for this user's settings, logs or downloads. `DIVSEG_HOME` moves them all."""
    root = os.environ.get("DIVSEG_HOME") or platformdirs.user_data_dir("divseg", appauthor=False)
    return Path(root).joinpath(*parts)
