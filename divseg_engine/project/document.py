"""The labels of one open photo, and their relation to its label file."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto

from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.history import History
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.three_way import as_stored, background_merge, merge_versions
from divseg_engine.project.project import LabelProject, Version


class Keep(Enum):
    """Whose labels stay when a file was changed both here and elsewhere."""

    MINE = auto()
    THEIRS = auto()
    BOTH = auto()


class Document(Editor):
    """An editor with a file. One thread edits; states are immutable, so another may save."""

    def __init__(self, project: LabelProject, name: str, version: Version) -> None:
        super().__init__(version.labels, lambda: project.classes)
        self.project = project
        self.name = name
        self._base = _Base(version)

    @classmethod
    def open(cls, project: LabelProject, name: str) -> "Document":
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
        """Write the labels. Drafts that came meanwhile stay in the file, for `follow` to show.

        Raises `InputError`, and `Conflict` if a person has changed the file since `version`.
        """
        # In this order, so that labels from before `settle` never meet the digest from after it.
        base, labels = self._base, self.stored
        if not base.version.problem and (base.overruled or labels is not base.version.labels):
            base.version = self.project.save(
                self.name,
                labels,
                base.version.digest,
                base=base.version.labels,
                back_up=base.overruled,
                last_id=self.last_id,
            )
            base.overruled = False

    def follow(self, version: Version) -> bool:
        """Show what the file holds now. Call it while no save is running.

        Return True if only background work had changed it; then undo and the unfinished object are
        kept. After a person's changes the undo history is cleared, so that it cannot remove their
        work.
        """
        classes, merge = self.project.classes, None
        if not (self.locked or version.problem):
            merge = background_merge(self.version.labels, version.labels, classes, self.last_id)
        if merge:
            self._history.amend(merge)
            if _unordered(as_stored(self.stored, classes)) == _unordered(version.labels):
                version = replace(version, labels=self.stored)  # so there is nothing to save
        else:
            self._history = History(version.labels)
        self._base = _Base(version)
        self.on_change()
        return merge is not None

    def amend(self, change: Callable[[PhotoLabels], PhotoLabels]) -> None:
        """Apply a change to every undo state, so that it is no step and no undo takes it back."""
        if not self.locked:
            self._history.amend(change)
            self.on_change()

    def rebase(self, change: Callable[[PhotoLabels], PhotoLabels]) -> None:
        """Apply a change that was already made to the file. Call it while no save is running.

        Every undo state gets the change, so that neither an undo nor a save takes it back.
        """
        if not self.locked:
            version = replace(self.version, labels=change(self.version.labels))
            self._history.amend(change)
            self._base = _Base(version, self._base.overruled)
            self.on_change()

    def settle(self, theirs: Version, keep: Keep) -> None:
        """End a conflict. Their file is backed up if it is replaced, and undo brings mine back."""
        if keep is Keep.THEIRS and theirs.problem:
            self.follow(theirs)
            return
        mine = self.stored
        result = mine
        if not theirs.problem:
            merged = merge_versions(self.version.labels, mine, theirs.labels, self.project.classes)
            result = {Keep.THEIRS: theirs.labels, Keep.BOTH: merged, Keep.MINE: mine}[keep]
            # Other people's unfinished objects are theirs, whatever is kept or undone here.
            others = (merged if keep is Keep.BOTH else theirs.labels).others_unfinished
            self._history.amend(lambda labels: replace(labels, others_unfinished=others))
        if result is not mine:
            self._history.push(result)
        self._base = _Base(Version(theirs.labels, theirs.digest), keep is not Keep.THEIRS)
        self.on_change()

    def take_over_unfinished(self) -> bool:
        """Continue another person's unfinished object, which they then no longer have."""
        others = dict(self.stored.others_unfinished)
        if self.locked or self.unfinished or not others:
            return False
        work = others.pop(min(others))
        return self.apply(lambda x: replace(x, unfinished=work, others_unfinished=others))

    def unlock(self, *, keep_labels: bool) -> None:
        """Back the file up, and go on with the labels as they are shown, or with none."""
        shown = self.stored
        self._history = History(shown if keep_labels else shown.blank)
        self._base = _Base(Version(shown, self.version.digest), overruled=True)
        self.on_change()


def _unordered(labels: PhotoLabels) -> PhotoLabels:
    return replace(labels, objects=tuple(sorted(labels.objects, key=lambda item: item.id)))


class _Base:
    """The file version that the next save replaces. A running save keeps the one it began with."""

    def __init__(self, version: Version, overruled: bool = False) -> None:
        self.version = version
        # The user chose to replace it, so it is backed up first.
        self.overruled = overruled
