"""The open project's classes, and the one that the next object gets."""

from collections.abc import Iterable

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.labels.classes import DEFAULT_CLASS, Classes, LabelClass
from divseg_engine.project.project import Project
from divseg_engine.project.storage.class_store import ClassChange
from divseg_gui.document.saver import Saver


class ClassChoice(QObject):
    """Changes show at once and are saved behind. Those that are refused raise `InputError`."""

    changed = Signal()

    def __init__(self, saver: Saver, parent: QObject) -> None:
        super().__init__(parent)
        self._saver = saver
        self._project: Project | None = None
        self._chosen: int | None = None
        self._announced = Classes()
        # Saving gives new classes their ids, and brings in those of other windows.
        saver.changed.connect(self.follow)

    @property
    def all(self) -> Classes:
        return self._project.classes if self._project else Classes()

    @property
    def current(self) -> LabelClass | None:
        return self.current_among(self.all)

    def current_among(self, classes: Classes) -> LabelClass | None:
        """For whoever has read `all` already: a save may renumber the classes at any moment."""
        return classes.get(self._chosen) or next(iter(classes), None)

    def reset(self, project: Project | None, name: str | None = None) -> None:
        self._project = project
        remembered = self.all.named(name) if name else None
        self._chosen = remembered.id if remembered else None
        self._announce()

    def choose(self, class_id: int) -> None:
        self._chosen = class_id
        self._remember()
        self._announce()

    def step(self, step: int) -> None:
        classes = self.all
        if current := self.current_among(classes):
            listed = list(classes)
            self.choose(listed[(listed.index(current) + step) % len(listed)].id)

    def add(self, wanted: Iterable[tuple[str, str | None]]) -> list[int]:
        """Add (name, colour) pairs unless their names are taken. Returns an id for each."""
        assert self._project is not None
        ids = self._project.book.add(wanted)
        self._saver.save_classes(self._project)
        return ids

    def for_new_object(self) -> int:
        """The current class. A project that has none gets one."""
        return self.current.id if self.current else self.add([(DEFAULT_CLASS, None)])[0]

    def change(self, change: ClassChange) -> None:
        if self._project:
            self._project.book.change(change)
            self._saver.save_classes(self._project)
            self._remember()

    def follow(self) -> None:
        """Announce what other threads have changed."""
        if self.all != self._announced:
            self._announce()

    def _announce(self) -> None:
        self._announced = self.all
        self.changed.emit()

    def _remember(self) -> None:
        if self._project and self.current:
            self._saver.remember(self._project.folder, "class", self.current.name)
