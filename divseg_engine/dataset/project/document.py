"""One photo's labels in memory, and how they stand to their file."""

from enum import Enum, auto

from divseg_engine.dataset.labels.editor import Editor
from divseg_engine.dataset.labels.history import History
from divseg_engine.dataset.project.project import Project, Version
from divseg_engine.dataset.storage.merging import merge_versions


class Keep(Enum):
    """Whose labels stay, when a file was changed here and elsewhere."""

    MINE = auto()
    THEIRS = auto()
    BOTH = auto()


class Document(Editor):
    """One thread edits it. `save` may run on another, because each state is immutable."""

    def __init__(self, project: Project, name: str, version: Version) -> None:
        super().__init__(version.labels, lambda: project.classes)
        self.project = project
        self.name = name
        self._base = _Base(version)

    @classmethod
    def open(cls, project: Project, name: str) -> "Document":
        return cls(project, name, project.load(name))

    @property
    def version(self) -> Version:
        """The file as it was last read or written."""
        return self._base.version

    @property
    def locked(self) -> bool:
        """Edits are ignored while the file has a problem, because they could not be saved."""
        return self.version.problem is not None

    def save(self) -> None:
        """Raises `InputError`, and `Conflict` if the file is no longer `version`."""
        # In this order, so that labels from before `settle` never meet the stamp from after it.
        base, labels = self._base, self.stored
        if not base.version.problem and (base.overruled or labels is not base.version.labels):
            stamp = base.version.stamp
            base.version = self.project.save(
                self.name, labels, stamp, back_up=base.overruled, last_id=self.last_id
            )
            base.overruled = False

    def follow(self, version: Version) -> None:
        """Show what is in the file now. Undo starts afresh, so it cannot remove others' work."""
        self._history = History(version.labels)
        self._base = _Base(version)
        self.on_change()

    def settle(self, theirs: Version, keep: Keep) -> None:
        """End a conflict. Their file is backed up if it loses anything; mine is one undo away."""
        if keep is Keep.THEIRS and theirs.problem:
            self.follow(theirs)
            return
        mine = self.stored
        if keep is Keep.THEIRS:
            self._history.push(theirs.labels)
        elif keep is Keep.BOTH and not theirs.problem:
            self._history.push(merge_versions(self.version.labels, mine, theirs.labels))
        self._base = _Base(Version(theirs.labels, theirs.stamp), keep is not Keep.THEIRS)
        self.on_change()

    def unlock(self, *, keep_labels: bool) -> None:
        """Back the file up, and go on with the labels as they are shown, or with none."""
        shown = self.stored
        self._history = History(shown if keep_labels else shown.blank)
        self._base = _Base(Version(shown, self.version.stamp), overruled=True)
        self.on_change()


class _Base:
    """The file that the next save replaces. A save in flight keeps hold of the one it began on."""

    def __init__(self, version: Version, overruled: bool = False) -> None:
        self.version = version
        # The user chose to replace it, so it is backed up first.
        self.overruled = overruled
