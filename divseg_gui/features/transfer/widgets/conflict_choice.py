"""The question that an import asks when a file and the project disagree."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QButtonGroup, QRadioButton, QWidget

from divseg_engine.core.report import counted
from divseg_engine.formats.catalogue import BOTH, KEEP, REPLACE
from divseg_gui.widgets.controls import STRETCH, column, described, label, row

_CHOICES = {
    KEEP: ("Keep what is in the project", "Import only the new objects"),
    REPLACE: ("Use the file's version", "Undoing the import restores the old version"),
    BOTH: ("Keep both objects", "They are different objects that overlap"),
}


class ConflictChoice(QWidget):
    chosen = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.is_offered = self._is_required = False
        self._question = label("", wrap=True)
        self._group = QButtonGroup(self)
        self.buttons = {
            name: described(QRadioButton(text), text, tip) for name, (text, tip) in _CHOICES.items()
        }
        for each in self.buttons.values():
            self._group.addButton(each)
        self._group.buttonToggled.connect(self.chosen)
        self.setFocusProxy(self.buttons[KEEP])
        self.setLayout(column(self._question, row(*self.buttons.values(), STRETCH, spacing=18)))

    @property
    def choice(self) -> str:
        """Return the value for `ImportOptions.on_conflict`."""
        return next((name for name, each in self.buttons.items() if each.isChecked()), "")

    @property
    def is_open(self) -> bool:
        """Return whether the import has to wait for a choice."""
        return self._is_required and not self.choice

    def ask(self, conflicts: int, slight: int) -> None:
        """Reset the question. Conflicts require a choice, and slight differences only offer one."""
        self.is_offered, self._is_required = bool(conflicts or slight), bool(conflicts)
        self._group.setExclusive(False)  # an exclusive group cannot be cleared
        for name, each in self.buttons.items():
            each.setChecked(name == KEEP and bool(slight) and not conflicts)
        self._group.setExclusive(True)
        self.buttons[BOTH].setVisible(self._is_required)
        self._question.setText(
            f"The file and the project disagree ({counted(conflicts, 'conflict')}). "
            "Choose what to do:"
            if conflicts
            else f"The file differs a little from the project ({counted(slight, 'object')})."
        )
