"""The Keys dialog, in which shortcuts can be changed."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import (
    QDialog,
    QHeaderView,
    QKeySequenceEdit,
    QLineEdit,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from divseg_gui.core.action_table import ENTRIES, GESTURES, MENUS, MenuItem, entries, plain
from divseg_gui.document.session import Session
from divseg_gui.widgets.controls import STRETCH, button, column, described, label, row

_SIZE = QSize(660, 720)
_SCREEN_SHARE = 0.85
_LINE_SPACING = 1.5
_NAME = Qt.ItemDataRole.UserRole
_ADVICE = "Select a command to change its key."


class KeysDialog(QDialog):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Keys")
        self._session = session
        self.search = described(QLineEdit(), "Search", "Show only the commands with this text")
        self.search.setPlaceholderText("Search")
        self.tree = described(QTreeWidget(), "Commands", "Every command with its keys")
        self.rows: dict[str, QTreeWidgetItem] = {}
        self._sections: list[tuple[QTreeWidgetItem, list[QTreeWidgetItem]]] = []
        self._fill()
        self.key = described(QKeySequenceEdit(), "New key", "Press the selected command's new key")
        self.key.setMaximumSequenceLength(1)
        self.key.setFixedWidth(150)
        self._clear = button("No key", "Leave the selected command without a key", self._unbind)
        self.note = label(_ADVICE, "muted", wrap=True)
        self.reset = button("Reset all", "Go back to the default keys", self._reset)
        close = button("Close", "Close this dialog", self.accept, "primary")
        controls = row(self.key, self._clear, STRETCH, self.reset, close)
        parts = self.search, self.tree, self.note, controls
        self.setLayout(column(*parts, spacing=10, margins=(16, 16, 16, 14)))
        self.resize(_SIZE.boundedTo(self.screen().availableSize() * _SCREEN_SHARE))
        self.search.textChanged.connect(self._filter)
        self.tree.currentItemChanged.connect(self._refresh)
        self.tree.itemActivated.connect(lambda: self.key.setFocus())
        self.key.keySequenceChanged.connect(self._rebind)
        self._refresh()

    def _fill(self) -> None:
        self.tree.setColumnCount(2)
        self.tree.setHeaderHidden(True)
        self.tree.setRootIsDecorated(False)
        self.tree.setItemsExpandable(False)
        self.tree.setIndentation(0)
        self.tree.setUniformRowHeights(True)
        self.tree.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self._add_section("On the photo", [QTreeWidgetItem([what, how]) for how, what in GESTURES])
        for menu in MENUS:
            self._add_section(plain(menu.title), [self._row(entry) for entry in entries(menu)])
        self.tree.expandAll()

    def _row(self, entry: MenuItem) -> QTreeWidgetItem:
        item = self.rows[entry.name] = QTreeWidgetItem([plain(entry.text)])
        item.setData(0, _NAME, entry.name)
        item.setToolTip(0, entry.tip)
        return item

    def _add_section(self, title: str, items: list[QTreeWidgetItem]) -> None:
        item, font = QTreeWidgetItem(self.tree, [title]), self.font()
        font.setBold(True)
        item.setFont(0, font)
        item.setSizeHint(0, QSize(0, round(_LINE_SPACING * self.fontMetrics().height())))
        item.setForeground(0, self.palette().link())
        item.setFlags(Qt.ItemFlag.ItemIsEnabled)
        item.addChildren(items)
        self._sections.append((item, items))

    @property
    def _selected_action(self) -> str | None:
        item = self.tree.currentItem()
        return item.data(0, _NAME) if item else None

    def _rebind(self, key: QKeySequence) -> None:
        if self._selected_action and not key.isEmpty():
            owner = self._session.actions.owner_of(key)
            self._session.actions.rebind(self._selected_action, key)
            self.tree.setFocus()
            self._refresh()
            if owner not in (None, self._selected_action):
                self.note.setText(f"That key was taken from “{plain(ENTRIES[owner].text)}”.")

    def _unbind(self) -> None:
        if self._selected_action:
            self._session.actions.rebind(self._selected_action, QKeySequence())
            self._refresh()

    def _reset(self) -> None:
        self._session.settings.update(keys={})
        self._refresh()

    def _refresh(self) -> None:
        for name, item in self.rows.items():
            item.setText(1, "  or  ".join(self._session.actions.key_texts(name)))
        self.key.clear()
        self.note.setText(_ADVICE)
        for control in (self.key, self._clear):
            control.setEnabled(self._selected_action is not None)

    def _filter(self, text: str) -> None:
        for section, items in self._sections:
            for item in items:
                item.setHidden(text.casefold() not in f"{item.text(0)} {item.text(1)}".casefold())
            section.setHidden(all(item.isHidden() for item in items))
