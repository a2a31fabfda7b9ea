"""Importing another tool's labels into a project.

`plan_import` unpacks the source, detects its format, reads it, and compares it with the project.
The plan can be shown to the user. `apply_import` then writes it.
"""

import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.work_folder import work_folder
from divseg_engine.core.report import Report
from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exported_classes import stored_class_lists
from divseg_engine.transfer.importing import archive
from divseg_engine.transfer.importing.applying import Outliner, PlanWriter
from divseg_engine.transfer.importing.detection import formats_in, why_nothing
from divseg_engine.transfer.importing.other_tools import other_tool_in
from divseg_engine.transfer.importing.plan import ImportPlan, NothingImported
from divseg_engine.transfer.importing.planning import Planner
from divseg_engine.transfer.importing.summary import import_report
from divseg_engine.transfer.photo_numbers import numbered_photos


def plan_import(
    project: LabelProject,
    options: ImportOptions,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> ImportPlan:
    """Return what an import would do, without writing to the project."""
    options = replace(options, source=long_path(options.source))
    if not options.source.exists():
        raise InputError(f"{options.source}: no such file or folder")
    names, path = project.photos(cancel), options.source.resolve()
    source = ImportSource(
        path,
        list(map(project.photo_path, names)),
        cancel=cancel,
        classes=project.classes,
        skips_exports=path == project.folder,
        numbered_photos=cache(lambda: numbered_photos(project, cancel)),
        exported_classes=lambda: stored_class_lists(project),
    )
    refused = []
    with ExitStack() as stack:
        home = Path(tempfile.gettempdir()).resolve()
        scratch = cache(lambda: stack.enter_context(work_folder(home, private=True)))
        if archive.is_archive(source.path):
            # Keep the archive's name, which may describe its contents, as `masks.zip` does.
            folder = scratch() / "unpacked" / (source.path.stem.strip(". ") or "archive")
            folder.parent.mkdir()
            refused = archive.unpack(options.source, folder, options.encoding, names, cancel)
            source = replace(source, path=folder, archive=folder)
            if options.encoding and archive.holds_only_unicode(folder):
                options = replace(options, encoding="")  # It was meant for the names alone.

        def shown(text: str) -> str:
            """Name the archive in place of the temporary folder that it was unpacked into."""
            return text.replace(str(source.path), str(options.source)) if source.archive else text

        try:
            plan = _plan_any_format(project, options, source, scratch, progress)
        except InputError as error:
            reasons = error.skipped if isinstance(error, NothingImported) else [str(error)]
            raise NothingImported(refused + list(map(shown, reasons))) from error
        plan.notes = list(map(shown, plan.notes))
        plan.skipped = refused + list(map(shown, plan.skipped))
        plan.scratch = stack.pop_all()
        return plan


def _plan_any_format(
    project: LabelProject,
    options: ImportOptions,
    source: ImportSource,
    scratch: Callable[[], Path],
    progress: Progress | None,
) -> ImportPlan:
    """Plan the first detected format that gives any labels.

    If another format gives different objects, the user has to choose. Masks are not compared,
    because many tools write a rendering of their labels beside them.
    """
    found = [options.format] if options.format else formats_in(source, boxes=options.boxes)
    if not found:
        raise why_nothing(source, options)
    fitting = [name for name in found if not options.why_not_for(name)] or found[:1]
    failures: dict[str, InputError] = {}
    plan: ImportPlan | None = None
    for name in fitting:
        if plan and FORMATS[name].is_raster:
            continue
        try:
            planner = Planner(project, replace(options, format=name), source, scratch)
            other = planner.plan(None if plan else progress)
        except InputError as error:
            if isinstance(error, ImportRefused) and not plan:
                raise
            failures[name] = error
            continue
        if plan and _class_counts(other) != _class_counts(plan):
            first = plan.options.format
            raise InputError(
                f"{options.source}: it holds {FORMATS[first].title} files and "
                f"{FORMATS[name].title} files, with different labels; choose with "
                f"--format {first} or {name}"
            )
        plan = plan or other
    if plan:
        for name in (each for each in found if each != plan.options.format):
            outcome = f"were not read; --format {name} reads them"
            outcome = f"gave nothing: {failures[name]}" if name in failures else outcome
            plan.notes.insert(0, f"{FORMATS[name].title} files are here too, and {outcome}.")
        return plan
    failure = failures[fitting[0]]
    if not options.format and (cause := other_tool_in(source)):
        raise InputError(cause) from failure
    if options.format and (others := formats_in(source)) and options.format not in others:
        first, *rest = failure.skipped if isinstance(failure, NothingImported) else [str(failure)]
        raise NothingImported([f"{first}; this looks like {FORMATS[others[0]].title}", *rest])
    raise failure


def _class_counts(plan: ImportPlan) -> Counter[tuple[str, str]]:
    return Counter((photo.name, x.class_name) for photo in plan.photos for x in photo.objects)


def apply_import(
    project: LabelProject,
    plan: ImportPlan,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
    outliner: Outliner | None = None,
) -> Report:
    """Write a plan to the project, and return the report.

    If this raises, or its process is killed, the project has all of the labels or none. A plan with
    boxes needs `outliner`, and then that holds for each photo.
    """
    plan.require_choice()
    writer, before = PlanWriter(project, plan), project.classes
    if not plan.has_boxes:
        writer.write([(photo, {}) for photo in plan.photos], progress, cancel)
    elif outliner is None:
        raise InputError("boxes cannot be imported without a model that outlines them")
    else:
        writer.outline_and_write(outliner, progress, cancel)
        if all(photo.failed for photo in plan.photos):
            raise NothingImported(plan.skipped[::-1])
    return import_report(plan, before, done=True)
