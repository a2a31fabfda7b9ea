"""Runs first in Windows Python and in the Windows build, and bridges two of Wine 8's gaps."""

import sys
import time

_WINDOWS_TICK = 1 / 64  # seconds


class _BeforeImports:
    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "PySide6.QtWidgets":
            from PySide6.QtGui import QGuiApplication

            # Qt aborts if it asks Wine for the theme's colours.
            QGuiApplication.setDesktopSettingsAware(False)
        if name == "distributed.metrics":
            # Dask spins until the clock reads the same five times, as only Windows' own does.
            fine = time.time
            time.time = lambda: fine() // _WINDOWS_TICK * _WINDOWS_TICK


sys.meta_path.insert(0, _BeforeImports())  # type: ignore[arg-type]
