"""Edits that are computed on a worker, and then made as one undo step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from divseg_engine.core.tasks import CancelToken
from divseg_engine.project.document import Document
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_gui.core.workers import Job
from divseg_gui.document.session import Session


@dataclass(frozen=True)
class BackgroundEdit:
    # Makes any number of steps on an editor of its own. It runs on a worker.
    work: Callable[[Editor, CancelToken], object]
    # Gets the labels before and after the work, unless a lock refused it.
    done: Callable[[PhotoLabels, PhotoLabels], object]
    # Earlier labels to start from, for an edit that takes the place of the one before it.
    start: PhotoLabels | None = None


# Looks at the document on the GUI thread, when the command's turn has come.
Plan = Callable[[Document], BackgroundEdit | None]


def edit_in_background(session: Session, plan: Plan) -> None:
    """Queue an edit. Later commands, and a change of photo, wait until it is made."""
    session.queue.run_when_solved(lambda: _start(session, plan))


def _start(session: Session, plan: Plan) -> None:
    document = session.photo.document
    if document is None or document.locked or (edit := plan(document)) is None:
        return
    present, classes = document.stored, document.project.classes
    start, work = edit.start or replace(present, last_id=document.last_id), edit.work
    editor = Editor(start, lambda: classes)
    refused: list[LabelObject] = []
    editor.allow_overlap, editor.on_refused = document.allow_overlap, refused.append

    def run(job: Job) -> None:
        work(editor, job.cancel)

    def finish(_: None) -> None:
        try:
            if document.stored != present:
                # Drafts have arrived meanwhile, or the user has changed something in a panel.
                session.queue.run_next(partial(_start, session, plan))
            elif document.apply(lambda _: editor.stored) or not refused:
                edit.done(start, document.stored)
            else:
                document.on_refused(refused[0])
        finally:
            session.queue.release()

    def fail(error: BaseException) -> None:
        session.queue.release()
        session.messages.report_read_error(error)

    session.queue.hold()
    session.workers.start(run, finish, fail, at_once=True)
