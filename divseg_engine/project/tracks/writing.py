"""Writing an edit of a track, and taking it back, as one transaction over its frames."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.imaging.clips import Clip
from divseg_engine.project.labels.gaps import guarding_scene
from divseg_engine.project.labels.photo_labels import Change
from divseg_engine.project.labels.three_way import LabelChange
from divseg_engine.project.project import LabelProject
from divseg_engine.project.tracks.edits import TrackEdit
from divseg_engine.project.tracks.table import TrackTable
from divseg_engine.project.transaction import Transaction


@dataclass(frozen=True)
class WrittenEdit:
    clip: Clip
    edit: TrackEdit
    # The edit of each frame, by name. The window applies it to the documents that it has open.
    changes: dict[str, Change]
    # What the edit did to each frame's file, by name. Undo reverts these.
    differences: dict[str, LabelChange]


def read_table(project: LabelProject, clip: Clip, cancel: CancelToken | None = None) -> TrackTable:
    summaries = {}
    for name in clip.names:
        check_cancelled(cancel)
        if summary := project.summary(name):
            summaries[name] = summary
    return TrackTable(clip, summaries)


def write_edit(
    project: LabelProject,
    clip: Clip,
    plan: Callable[[TrackTable], TrackEdit],
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> WrittenEdit:
    """Write the edit that `plan` makes from the stored tracks. Raises `InputError`, `Cancelled`."""
    edit = plan(read_table(project, clip, cancel))
    changes = {name: guarding_scene(x, project.classes) for name, x in edit.by_name(clip).items()}
    return WrittenEdit(clip, edit, changes, _write(project, changes, progress, cancel))


def take_back(
    project: LabelProject,
    written: WrittenEdit,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> dict[str, Change]:
    """Revert an edit without harm to later work, and return the change to each frame."""
    clip, edit = written.clip, written.edit
    undo = TrackEdit(edit.text)
    for name, difference in written.differences.items():
        undo.add([clip.index_of[name]], partial(difference.revert, classes=project.classes))
    if edit.undo_on_new_frames and edit.track:
        frames = read_table(project, clip, cancel).row(edit.track).frames
        undo.add(set(frames) - edit.masked_frames, edit.undo_on_new_frames)
    # A frame that has been deleted since has nothing to take back.
    changes = {
        name: change
        for name, change in undo.by_name(clip).items()
        if project.photo(name).revision()
    }
    _write(project, changes, progress, cancel)
    return changes


def _write(
    project: LabelProject,
    changes: Mapping[str, Change],
    progress: Progress | None,
    cancel: CancelToken | None,
) -> dict[str, LabelChange]:
    def work(transaction: Transaction) -> dict[str, LabelChange]:
        made = {}
        for done, (name, change) in enumerate(changes.items(), 1):
            check_cancelled(cancel)
            made[name] = transaction.update(name, change)
            if progress:
                progress(done, len(changes))
        return made

    return project.transact(work)
