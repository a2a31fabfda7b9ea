"""Draws Material Design icons from the font that QtAwesome installs.

QtAwesome itself is not imported. It loads all of Qt's classes and all of its fonts, which would
nearly double the start-up time.
"""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPixmap, QRawFont

_FONT = "materialdesignicons6-webfont"
_EM = 240  # the size at which outlines are taken


@cache
def glyph(name: str, colour: str, side: int) -> QPixmap:
    pixmap = QPixmap(side, side)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.scale(side / _EM, side / _EM)
        painter.fillPath(_outline(name), QColor(colour))
    return pixmap


@cache
def _outline(name: str) -> QPainterPath:
    font, codes = _font()
    # Searching the text is faster than parsing the JSON with its 7,000 names.
    start = codes.find(f'"{name}":')
    if start < 0:
        raise KeyError(f"there is no icon called {name!r}")
    code = re.findall("0x[0-9a-fA-F]+", codes[start + len(name) : start + len(name) + 20])[0]
    path = font.pathForGlyph(font.glyphIndexesForString(chr(int(code, 16)))[0])
    return path.translated(0, (_EM + font.ascent() - font.descent()) / 2)


@cache
def _font() -> tuple[QRawFont, str]:
    spec = find_spec("qtawesome")
    assert spec is not None and spec.submodule_search_locations
    folder = Path(spec.submodule_search_locations[0], "fonts")
    file, codes = max(folder.glob(f"{_FONT}*.ttf")), max(folder.glob(f"{_FONT}-charmap*.json"))
    return QRawFont(file.read_bytes(), _EM), codes.read_text(encoding="utf-8")
