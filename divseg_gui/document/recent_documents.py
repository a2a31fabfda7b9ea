"""The documents of the latest photos, which keep their undo steps after they are left."""

from collections.abc import Callable, Iterator
from functools import partial

from divseg_engine.project.document import Document
from divseg_engine.project.project import LabelProject, Version
from divseg_gui.document.saver import Saver

KEPT_DOCUMENTS = 20


class RecentDocuments:
    def __init__(self, saver: Saver, on_change: Callable[[Document], object]) -> None:
        self._saver, self._on_change = saver, on_change
        self._by_name: dict[str, Document] = {}

    def __iter__(self) -> Iterator[Document]:
        return iter(self._by_name.values())

    def get(self, name: str) -> Document | None:
        return self._by_name.get(name)

    def forget(self, name: str) -> None:
        self._by_name.pop(name, None)

    def clear(self) -> None:
        self._by_name = {}

    def unsaved(self, project: LabelProject | None) -> dict[str, Document]:
        return {each.name: each for each in self._saver.unsaved if each.project is project}

    def open(self, project: LabelProject, name: str, version: Version) -> Document:
        """Return the photo's earlier document, with its undo steps and unsaved work, or else a new
        one.
        """
        document = self._by_name.pop(name, None) or self.unsaved(project).get(name)
        if document is None or document.stored.blank != version.labels.blank:
            document = Document(project, name, version)
            document.on_change = partial(self._on_change, document)
        recent = list(self._by_name.items())[1 - KEPT_DOCUMENTS :]
        self._by_name = {**dict(recent), name: document}
        return document
