"""Colours, icons and the style sheet, in a light and a dark theme."""

from dataclasses import asdict, dataclass
from functools import cache
from string import Template

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QColor, QFontDatabase, QIcon, QPalette, qGray
from PySide6.QtWidgets import QAbstractButton, QApplication, QLabel

from divseg_engine.core.resources import asset_path
from divseg_gui.widgets.icons import glyph

ICON_SIDE = 18  # logical pixels
FIT_MARGIN = 12  # logical pixels around a fitted photo
_SPARE_ICON_SCALE = 2.0  # for a screen that is plugged in later
_PREFERRED_LINUX_FONT = "Inter"
_LIGHT_GREY = 135  # of 255: a lighter fill needs dark text


@dataclass(frozen=True)
class ThemeColours:
    """The colours of the window's own surfaces and text."""

    ground: str  # behind the photo
    panel: str
    field: str
    hover: str
    border: str
    text: str
    muted: str
    faint: str
    accent: str  # filled buttons and sliders
    accent_hover: str
    accent_soft: str  # selected rows and tools
    accent_text: str
    on_accent: str
    success: str
    warning: str
    danger: str


DARK = ThemeColours(
    ground="#111318",
    panel="#1b1e25",
    field="#262a33",
    hover="#303541",
    border="#323743",
    text="#e9ebf0",
    muted="#9ba3b4",
    faint="#5c6474",
    accent="#3b6ef5",
    accent_hover="#5583f8",
    accent_soft="#25345c",
    accent_text="#93b4ff",
    on_accent="#ffffff",
    success="#3fcf9e",
    warning="#f2b84b",
    danger="#ff8069",
)
LIGHT = ThemeColours(
    ground="#e6e8ee",
    panel="#fcfcfd",
    field="#f0f2f6",
    hover="#e4e7ee",
    border="#d5d9e2",
    text="#1b1f29",
    muted="#5b6475",
    faint="#a5acba",
    accent="#2f62ea",
    accent_hover="#2251cf",
    accent_soft="#dfe8ff",
    accent_text="#1f4fcc",
    on_accent="#ffffff",
    success="#0b7f5b",
    warning="#96610a",
    danger="#c5351b",
)


_current = LIGHT


def colours() -> ThemeColours:
    """Return the current colours. Call it at each paint, because the theme can change."""
    return _current


def text_colour_on(fill: str) -> str:
    """Return black or white, whichever is easier to read on this colour."""
    return "#0b0d12" if qGray(QColor(fill).rgb()) > _LIGHT_GREY else "#ffffff"


def prepare_theme(name: str) -> None:
    """Set the font and the colours of the first window's widgets. `apply_theme` must follow.

    The style sheet comes last, because under one Qt styles a widget anew for each new ancestor.
    """
    global _current
    if not (application := _application()).styleSheet():
        application.setStyle("Fusion")
        _choose_font(application)
        _current = _colours_of(name)
        application.setPalette(_palette(_current))


def apply_theme(name: str) -> None:
    """Give the whole application the "system", "light" or "dark" theme."""
    global _current
    application, before, _current = _application(), _current, _colours_of(name)
    if _current is before and application.styleSheet():
        return
    application.setPalette(_palette(_current))
    sheet = Template(asset_path("style", "window.qss").read_text(encoding="utf-8"))
    art = asset_path("style").as_posix()
    application.setStyleSheet(sheet.substitute(asdict(_current), art=art))
    for widget in application.allWidgets() if _current is not before else ():
        for target in (widget, *widget.actions()):
            if isinstance(target, QAction | QAbstractButton | QLabel):
                draw_icon(target)


def icon(name: str, colour: str = "text") -> QIcon:
    """Return a Material Design icon. `colour` is a field of `ThemeColours` or `#rrggbb`."""
    current = colours()
    checked = current.accent_text if colour == "text" else getattr(current, colour, colour)
    return _icon(name, getattr(current, colour, colour), checked, current.faint)


def set_icon(target: QAction | QAbstractButton | QLabel, name: str, colour: str = "text") -> None:
    """Give the target an icon that follows the theme."""
    target.setProperty("glyph", name)
    target.setProperty("glyph_colour", colour)
    draw_icon(target)


def draw_icon(target: QAction | QAbstractButton | QLabel) -> None:
    """Draw the icon that the target's "glyph" property names, if any, in the current theme."""
    name, colour = target.property("glyph"), target.property("glyph_colour") or "text"
    if not name:
        return
    if isinstance(target, QLabel):
        side = QSize(ICON_SIDE, ICON_SIDE)
        target.setPixmap(icon(name, colour).pixmap(side, target.devicePixelRatioF()))
    else:
        target.setIcon(icon(name, colour))


@cache
def _icon(name: str, normal: str, checked: str, disabled: str) -> QIcon:
    # Plain pixmaps are used, because QtAwesome's icons call Python at every paint.
    result = QIcon()
    for scale in {_SPARE_ICON_SCALE, *(each.devicePixelRatio() for each in QApplication.screens())}:
        side = round(ICON_SIDE * scale)
        result.addPixmap(glyph(name, normal, side))
        result.addPixmap(glyph(name, checked, side), QIcon.Mode.Normal, QIcon.State.On)
        result.addPixmap(glyph(name, disabled, side), QIcon.Mode.Disabled)
    return result


def _application() -> QApplication:
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    return application


def _colours_of(name: str) -> ThemeColours:
    system_is_light = QApplication.styleHints().colorScheme() == Qt.ColorScheme.Light
    return LIGHT if name == "light" or (name == "system" and system_is_light) else DARK


def _choose_font(application: QApplication) -> None:
    font = application.font()
    # Qt's fallback on a bare Linux desktop is wide and dated. A font the user chose stays.
    is_fallback = font.family() in ("Sans Serif", "DejaVu Sans")
    if is_fallback and QFontDatabase.hasFamily(_PREFERRED_LINUX_FONT):
        font.setFamily(_PREFERRED_LINUX_FONT)
        font.setPointSizeF(max(font.pointSizeF(), 9.75))
        application.setFont(font)


def _palette(chosen: ThemeColours) -> QPalette:
    role = QPalette.ColorRole
    palette = QPalette(QColor(chosen.field), QColor(chosen.panel))
    for roles, colour in (
        ((role.WindowText, role.Text, role.ButtonText, role.ToolTipText), chosen.text),
        ((role.Base, role.ToolTipBase), chosen.panel),
        ((role.AlternateBase,), chosen.field),
        ((role.PlaceholderText,), chosen.muted),
        ((role.Highlight, role.Accent), chosen.accent),
        ((role.HighlightedText,), chosen.on_accent),
        ((role.Link,), chosen.accent_text),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(chosen.faint))
    return palette
