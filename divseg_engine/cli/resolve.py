"""`divseg resolve`: list the labels that cannot be used, and settle many of them at once."""

from argparse import Namespace
from collections import Counter

from divseg_engine.cli.console import BAD_INPUT, print_error, print_line, progress_bar
from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.project.changed_photo import PhotoChanged
from divseg_engine.project.document import Document
from divseg_engine.project.labels.three_way import disputed_drafts
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_engine.project.storage.store import SaveError
from divseg_engine.project.storage.undo_records import recording


@recording("resolve")
def run(arguments: Namespace) -> int:
    project = _open(arguments)
    scan = project.scan()
    names = [path.as_posix() for path in arguments.photo or ()]
    if unknown := set(names).difference(scan.names):
        raise InputError(f"{min(unknown)}: no such photo in {project.folder}")
    # The scan only samples a photo's bytes, so each labelled photo is checked in full.
    names = names or [x for x in scan.names if x in scan.summaries or x in scan.problems]
    settled: Counter[str] = Counter()
    left = 0
    with progress_bar("Checking") as progress:
        for done, name in enumerate(names, 1):
            try:
                _settle(project, name, arguments, settled)
            except SaveError:
                raise
            except InputError as problem:
                print_error(str(problem))
                left += 1
            progress(done, len(names))
    for text, count in settled.items():
        print_line(f"{text} {counted(count, 'photo')}. The earlier files are kept as backups.")
    print_line(f"Left to settle: {counted(left, 'photo')}." if left else "All labels can be used.")
    return BAD_INPUT if left else 0


def _open(arguments: Namespace) -> LabelProject:
    try:
        return LabelProject.open(arguments.folder, arguments.labels)
    except SyncConflict:
        if not arguments.merge:
            raise
    project = LabelProject.open(arguments.folder, arguments.labels, rebuild=True)
    print_line("Merged the lists of classes.")
    return project


def _settle(project: LabelProject, name: str, arguments: Namespace, settled: Counter[str]) -> None:
    """Do what the options ask for. Raises the problem that remains."""
    document = Document.open(project, name)
    if arguments.merge and isinstance(document.version.problem, SyncConflict):
        project.merge_conflicts([name])
        settled["Merged the labels of"] += 1
        document = Document.open(project, name)
        if disputed := disputed_drafts(document.labels, project.classes):
            print_line(
                f"{name}: the other version gives {counted(len(disputed), 'object')} another "
                "class, which is kept as a draft. In the window, remove the one that is wrong."
            )
    is_asked = arguments.keep_labels or arguments.drop_labels
    if is_asked and isinstance(document.version.problem, PhotoChanged):
        document.unlock(keep_labels=arguments.keep_labels)
        document.save()
        settled["Kept the labels of" if arguments.keep_labels else "Removed the labels of"] += 1
    if document.version.problem:
        raise document.version.problem
