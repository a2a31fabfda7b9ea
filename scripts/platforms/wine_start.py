"""Becomes Windows Python's `sitecustomize`. Qt aborts if it asks Wine 8 for the theme's colours."""

import sys


class _BeforeWidgets:
    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "PySide6.QtWidgets":
            from PySide6.QtGui import QGuiApplication

            QGuiApplication.setDesktopSettingsAware(False)


sys.meta_path.insert(0, _BeforeWidgets())  # type: ignore[arg-type]
