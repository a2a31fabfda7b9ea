"""The export form's controls for the purpose and its format, the classes, and the pixel size."""

from collections.abc import Iterable

from PySide6.QtCore import QObject, QSignalBlocker, Signal
from PySide6.QtWidgets import QComboBox, QLineEdit, QMenu, QWidget

from divseg_engine.formats.catalogue import EXPORT_FORMATS, FORMATS
from divseg_engine.imaging.calibration import (
    METRES_PER_UNIT,
    MICROMETRE,
    PixelSize,
    parse_pixel_size,
)
from divseg_gui.core.settings import store
from divseg_gui.features.transfer.purposes import Purpose, purpose_groups
from divseg_gui.widgets.controls import STRETCH, ElidedLabel, described, literal, row
from divseg_gui.widgets.path_field import choose, format_box

_OTHER = "other"


class FormatChoice(QObject):
    """Asks what the export is for. The format and style are asked only for another purpose.

    A project with region classes begins with class masks, and has its own last choice.
    """

    changed = Signal()

    def __init__(self, parent: QObject, *, has_regions: bool) -> None:
        super().__init__(parent)
        self._group = "export/scenes" if has_regions else "export"
        self.purpose_box = described(QComboBox(), "Use it for", "divseg picks the format for it")
        self._purposes: dict[str, Purpose] = {}
        for group in purpose_groups():
            for purpose in group:
                self._purposes[purpose.name] = purpose
                self.purpose_box.addItem(purpose.title, purpose.name)
            self.purpose_box.insertSeparator(self.purpose_box.count())
        self.purpose_box.addItem("Something else: choose the format", _OTHER)
        self.purpose_box.setMaxVisibleItems(self.purpose_box.count())
        self.format = format_box(EXPORT_FORMATS, "The layout that your trainer or tool reads")
        self.style_box = described(QComboBox(), "Style", "How the format holds each mask")
        self.about = ElidedLabel("muted")
        settings = store()
        last_format = settings.value(f"{self._group}/format")
        choose(self.format, last_format)
        self._list_styles()
        first = "masks" if has_regions else "coco"
        last = settings.value(f"{self._group}/purpose", _OTHER if last_format else first)
        choose(self.purpose_box, last)
        self._on_purpose_changed()
        self.purpose_box.currentIndexChanged.connect(self._on_purpose_changed)
        self.format.currentIndexChanged.connect(self._on_format_changed)
        self.style_box.currentIndexChanged.connect(self._on_style_changed)

    @property
    def purpose(self) -> Purpose | None:
        return self._purposes.get(self.purpose_box.currentData())

    @property
    def is_split(self) -> bool:
        """Whether the export can have subsets."""
        purpose = self.purpose
        return FORMATS[self.format.currentData()].is_dataset and (not purpose or purpose.is_split)

    def remember(self) -> None:
        settings, name = store(), self.format.currentData()
        settings.setValue(f"{self._group}/purpose", self.purpose_box.currentData())
        settings.setValue(f"{self._group}/format", name)
        settings.setValue(f"export/{name}/style", self.style_box.currentData())

    def _list_styles(self) -> None:
        name = self.format.currentData()
        with QSignalBlocker(self.style_box):
            self.style_box.clear()
            for style, about in FORMATS[name].styles.items():
                self.style_box.addItem(about, style)
            choose(self.style_box, store().value(f"export/{name}/style"))

    def _on_purpose_changed(self) -> None:
        if purpose := self.purpose:
            with QSignalBlocker(self.format):
                choose(self.format, purpose.format)
            self._list_styles()
            with QSignalBlocker(self.style_box):
                choose(self.style_box, purpose.style)
        self.about.setText((purpose or FORMATS[self.format.currentData()]).about)
        self.changed.emit()

    def _on_format_changed(self) -> None:
        self._list_styles()
        self._on_style_changed()

    def _on_style_changed(self) -> None:
        with QSignalBlocker(self.purpose_box):
            choose(self.purpose_box, _OTHER)
        self._on_purpose_changed()


class ClassFilter(QComboBox):
    """A menu of the classes to export. While none is ticked, all are exported."""

    changed = Signal()

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__()
        described(self, "Classes", "Export only some of the classes")
        self.addItem("")
        self.setMinimumContentsLength(len("20 of 20 classes"))
        menu = self._menu = QMenu(self)
        menu.setStyleSheet("QMenu { menu-scrollable: 1; }")
        menu.addAction("All classes", self._choose_all)
        menu.addSeparator()
        self.class_actions = {name: menu.addAction(literal(name)) for name in names}
        for action in self.class_actions.values():
            action.setCheckable(True)
            action.triggered.connect(self._show_choice)
        self._show_choice()

    @property
    def chosen(self) -> tuple[str, ...]:
        return tuple(name for name, action in self.class_actions.items() if action.isChecked())

    def showPopup(self) -> None:
        self._menu.popup(self.mapToGlobal(self.rect().bottomLeft()))

    def _choose_all(self) -> None:
        for action in self.class_actions.values():
            action.setChecked(False)
        self._show_choice()

    def _show_choice(self) -> None:
        count = len(self.chosen)
        text = f"{count} of {len(self.class_actions)} classes" if count else "All classes"
        self.setItemText(0, text)
        self.changed.emit()


class PixelSizeField(QWidget):
    """A number and its unit. While it is empty, each file's own pixel size counts."""

    changed = Signal()

    def __init__(self, text: str) -> None:
        super().__init__()
        tip = "The width of one pixel in the scene, for all photos"
        number, _, unit = text.rpartition(" ")
        self.edit = described(QLineEdit(number), "Pixel size", tip)
        self.edit.setPlaceholderText("As each file states")
        self.unit = described(QComboBox(), "Unit", "The unit of the pixel size and of the table")
        for name in (*METRES_PER_UNIT, "dpi"):
            self.unit.addItem(name, name)
        choose(self.unit, unit or MICROMETRE)
        self.setLayout(row(self.edit, self.unit, STRETCH))
        self.setFocusProxy(self.edit)
        self.edit.textChanged.connect(self.changed)
        self.unit.currentIndexChanged.connect(self.changed)

    @property
    def text(self) -> str:
        return f"{self.edit.text().strip()} {self.unit.currentData()}"

    def value(self) -> PixelSize | None:
        """Raise `InputError` for a text that is no size. A unit that was typed counts first."""
        typed = self.edit.text().strip()
        return parse_pixel_size(typed if typed[-1].isalpha() else self.text) if typed else None
