"""Turns the action table into QActions, with the user's own keys."""

from collections.abc import Callable

from PySide6.QtCore import QObject
from PySide6.QtGui import QAction, QKeySequence

from divseg_gui.core.action_table import ENTRIES, MenuItem, plain
from divseg_gui.core.change_batch import ChangeBatch
from divseg_gui.core.settings import Settings


class Actions(QObject):
    """The window's QActions by name: `actions["undo"]`."""

    def __init__(self, settings: Settings, change_batch: ChangeBatch, parent: QObject) -> None:
        super().__init__(parent)
        self._settings, self._change_batch = settings, change_batch
        self._actions = {name: self._build(entry) for name, entry in ENTRIES.items()}
        settings.watch(self._apply_keys, "keys")

    def __getitem__(self, name: str) -> QAction:
        return self._actions[name]

    def on(self, name: str, handler: Callable[[], object]) -> None:
        """Call the handler, with no arguments, whenever the user gives the command."""

        def run() -> None:
            with self._change_batch.collecting():
                handler()

        self[name].triggered.connect(run)

    def enable(self, enabled: object, *names: str) -> None:
        for name in names:
            self[name].setEnabled(bool(enabled))

    def mirror(self, name: str) -> None:
        """Make a checkable command show and change the setting of its name."""
        settings, action = self._settings, self[name]
        self.on(name, lambda: settings.update(**{name: action.isChecked()}))
        settings.watch(lambda: action.setChecked(getattr(settings.values, name)), name)

    def key_texts(self, name: str) -> list[str]:
        """Return the command's shortcuts as text for the user."""
        native = QKeySequence.SequenceFormat.NativeText
        texts = (key.toString(native).replace("Return", "Enter") for key in self[name].shortcuts())
        return list(dict.fromkeys(texts))

    def key_text(self, name: str) -> str:
        """Return the command's first key, or its name if it has none."""
        return next(iter(self.key_texts(name)), f"“{plain(self[name].text())}”")

    def owner_of(self, key: QKeySequence) -> str | None:
        return next((name for name in ENTRIES if key in self[name].shortcuts()), None)

    def rebind(self, name: str, key: QKeySequence) -> None:
        """Make `key` the command's only key, and take it from the command that had it."""
        keys = dict(self._settings.values.keys)
        if owner := self.owner_of(key):
            keys[owner] = [each.toString() for each in self[owner].shortcuts() if each != key]
        keys[name] = [] if key.isEmpty() else [key.toString()]
        self._settings.update(keys=keys)

    def _build(self, entry: MenuItem) -> QAction:
        action = QAction(entry.text, self)
        action.setObjectName(entry.name)
        # Style sheets cannot set the gap between a button's icon and its text.
        action.setIconText(f" {entry.button or plain(entry.text)}")
        action.setCheckable(entry.checkable)
        # A checkable item shows its tick box in the icon's place.
        action.setIconVisibleInMenu(not entry.checkable)
        return action

    def _apply_keys(self) -> None:
        custom = self._settings.values.keys
        # A key that the user assigned wins over another command's default.
        taken = {QKeySequence(key).toString() for name in ENTRIES for key in custom.get(name, ())}
        for name, entry in ENTRIES.items():
            free = [key for key in entry.keys if QKeySequence(key).toString() not in taken]
            keys = [QKeySequence(key) for key in custom.get(name, free)]
            self[name].setShortcuts([key for key in keys if key.toString()])
            hint = f"  ({self.key_text(name)})" if self[name].shortcuts() else ""
            self[name].setToolTip(entry.tip + hint)
