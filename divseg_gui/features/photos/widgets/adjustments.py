"""The controls for the photo's brightness, contrast and bands."""

from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QFrame, QWidget

from divseg_engine.imaging.display import Display, DisplayChoices
from divseg_gui.document.session import Session
from divseg_gui.features.photos.adjuster import Adjuster
from divseg_gui.widgets.controls import (
    STRETCH,
    Slider,
    button,
    column,
    described,
    label,
    row,
    with_role,
)

_STEPS = 100  # of a slider, to each side
_WIDTH = 300  # logical pixels
_AS_IN_FILE, _GREY, _COLOURS = 0, 1, 3  # the number of bands that each mode uses
_BAND_MODES = {
    _AS_IN_FILE: "As in the file",
    _GREY: "One band, in grey",
    _COLOURS: "A band for each colour",
}
_CHANNELS = ("Red", "Green", "Blue")
_NOTE = "The models see what you see. The file stays as it is."


class AdjustmentsPopup(QFrame):
    def __init__(self, session: Session, adjuster: Adjuster, parent: QWidget) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        with_role(self, "popup")
        self.setFixedWidth(_WIDTH)
        self._session, self._adjuster = session, adjuster
        self._choices = DisplayChoices((), (), "")
        self.brightness = self._slider("brightness", "Lighten or darken the photo")
        self.contrast = self._slider("contrast", "Raise or lower the contrast")
        tip = "Make the darkest tones black, and the lightest white"
        self.auto = described(QCheckBox("Automatic levels"), "Automatic levels", tip)
        self.auto.clicked.connect(lambda on: self._apply(auto_levels=on))
        self.way = described(QComboBox(), "Bands", "Which of the file's bands are shown")
        for count, text in _BAND_MODES.items():
            self.way.addItem(text, count)
        self.way.activated.connect(self._choose_mode)
        self.bands = [self._band_box(channel) for channel in _CHANNELS]
        self._first_band = label()
        self.reset = button("Reset", "Show the photo without adjustments", self._reset)
        tip = "Show every photo of this folder with these settings"
        self.for_all = button("Use for all photos", tip, self._use_for_all)
        self._lay_out()
        self._adjuster.changed.connect(lambda: self._refresh() if self.isVisible() else None)

    def open_below(self, bar: QWidget) -> None:
        """Open at the bar's right end, where the popup covers the least of the photo."""
        self._refresh()
        self.move(bar.mapToGlobal(QPoint(bar.width() - self.width() - 6, bar.height() + 4)))
        self.show()
        self.brightness.setFocus()

    def _lay_out(self) -> None:
        self._form = form = QFormLayout()
        form.setVerticalSpacing(8)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow("Brightness", self.brightness)
        form.addRow("Contrast", self.contrast)
        form.addRow("", self.auto)
        form.addRow("Bands", self.way)
        for name, box in zip(
            (self._first_band, *map(label, _CHANNELS[1:])), self.bands, strict=True
        ):
            form.addRow(name, box)
        note, buttons = label(_NOTE, "muted", wrap=True), row(self.reset, STRETCH, self.for_all)
        self.setLayout(column(form, note, buttons, spacing=10, margins=(14, 12, 14, 12)))

    def _slider(self, name: str, tip: str) -> Slider:
        def moved() -> None:
            show = self._adjuster.preview if slider.isSliderDown() else self._adjuster.apply
            change: dict[str, Any] = {name: slider.value() / _STEPS}
            show(replace(self._adjuster.display, **change))

        slider = Slider(-_STEPS, _STEPS, name.capitalize(), tip)
        slider.setSingleStep(_STEPS // 20)
        slider.valueChanged.connect(moved)
        slider.sliderReleased.connect(moved)
        return slider

    def _band_box(self, channel: str) -> QComboBox:
        box = described(QComboBox(), channel, "The band that is shown in this colour")
        box.activated.connect(partial(self._choose_band, _CHANNELS.index(channel)))
        return box

    def _apply(self, **changes: Any) -> None:
        self._adjuster.apply(replace(self._adjuster.display, **changes))

    def _choose_mode(self) -> None:
        count, default = self.way.currentData(), self._choices.default_bands
        first = (*range(len(self._choices.band_names)), None, None)
        self._apply(bands=default if len(default) == count else first[:count])

    def _choose_band(self, place: int, index: int) -> None:
        bands = list(self._adjuster.display.bands)
        bands[place] = self.bands[place].itemData(index)
        self._apply(bands=tuple(bands))

    def _reset(self) -> None:
        self._adjuster.apply(Display())

    def _use_for_all(self) -> None:
        self._adjuster.apply(self._adjuster.display, to_all=True)
        self.hide()

    def _refresh(self) -> None:
        display, loaded = self._adjuster.display, self._session.photo.loaded
        if loaded is None:
            self.hide()
            return
        self._choices = loaded.choices
        names = loaded.choices.band_names
        chosen = display.bands if display.fits(len(names)) and len(names) > 1 else ()
        self.brightness.show_value(round(display.brightness * _STEPS))
        self.contrast.show_value(round(display.contrast * _STEPS))
        self.auto.setChecked(display.auto_levels)
        self.reset.setEnabled(bool(display))
        self.way.setCurrentIndex(self.way.findData(len(chosen)))
        self._form.setRowVisible(self.way, len(names) > 1)
        self._first_band.setText("Band" if len(chosen) == _GREY else _CHANNELS[0])
        for place, box in enumerate(self.bands):
            self._form.setRowVisible(box, place < len(chosen))
            if place < len(chosen):
                _list_bands(box, names, chosen[place], may_be_off=len(chosen) == _COLOURS)
        self.setFixedHeight(self.heightForWidth(_WIDTH))


def _list_bands(
    box: QComboBox, names: tuple[str, ...], chosen: int | None, *, may_be_off: bool
) -> None:
    box.clear()
    for index, name in enumerate(names):
        box.addItem(name, index)
    if may_be_off:
        box.addItem("Off", None)
    box.setCurrentIndex(box.count() - 1 if chosen is None else chosen)
