"""The open project's classes, and the one that the next object gets."""

from collections.abc import Iterable

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.labels.classes import DEFAULT_CLASS, Classes, LabelClass
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.class_store import ClassChange
from divseg_gui.document.saver import Saver


class ClassChoice(QObject):
    """Changes show at once, and are saved in the background. Invalid ones raise `InputError`."""

    changed = Signal()

    def __init__(self, saver: Saver, parent: QObject) -> None:
        super().__init__(parent)
        self._saver = saver
        self._project: LabelProject | None = None
        self._chosen: int | None = None
        self._last_emitted = Classes()
        # Saving gives new classes their ids, and brings in those of other windows.
        saver.changed.connect(self.follow)

    @property
    def all(self) -> Classes:
        return self._project.classes if self._project else Classes()

    @property
    def current(self) -> LabelClass | None:
        return self.current_among(self.all)

    def current_among(self, classes: Classes) -> LabelClass | None:
        """Return the current class within a copy of `all`. A save can renumber `all` itself."""
        return classes.get(self._chosen) or next(iter(classes), None)

    def reset(self, project: LabelProject | None, name: str | None = None) -> None:
        self._project = project
        remembered = self.all.named(name) if name else None
        self._chosen = remembered.id if remembered else None
        self._emit_changed()

    def choose(self, class_id: int) -> None:
        self._chosen = class_id
        self._save_bookmark()
        self._emit_changed()

    def step(self, step: int) -> None:
        classes = self.all
        if current := self.current_among(classes):
            listed = list(classes)
            self.choose(listed[(listed.index(current) + step) % len(listed)].id)

    def add(self, wanted: Iterable[tuple[str, str | None]]) -> list[int]:
        """Add (name, colour) pairs unless their names are taken. Returns an id for each."""
        assert self._project is not None
        ids = self._project.class_store.add(wanted)
        self._saver.save_classes(self._project)
        return ids

    def for_new_object(self) -> int:
        """Return the current class's id. If the project has no class, add the default one."""
        return self.current.id if self.current else self.add([(DEFAULT_CLASS, None)])[0]

    def change(self, change: ClassChange) -> None:
        if self._project:
            self._project.class_store.change(change)
            self._saver.save_classes(self._project)
            self._save_bookmark()

    def follow(self) -> None:
        """Emit `changed` if another thread has changed the classes."""
        if self.all != self._last_emitted:
            self._emit_changed()

    def _emit_changed(self) -> None:
        self._last_emitted = self.all
        self.changed.emit()

    def _save_bookmark(self) -> None:
        if self._project and self.current:
            self._saver.remember(self._project.folder, "class", self.current.name)
