"""Adding another tool's labels to a project: first a plan, which can be shown, then one write."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from divseg_engine.dataset.exchange.formats.catalogue import FORMATS, ImportOptions
from divseg_engine.dataset.exchange.formats.place import Place
from divseg_engine.dataset.exchange.intake import archive, undo
from divseg_engine.dataset.exchange.intake.detection import formats_in, why_nothing
from divseg_engine.dataset.exchange.intake.plan import ImportPlan, NothingImported, PlannedPhoto
from divseg_engine.dataset.exchange.intake.planning import Planner
from divseg_engine.dataset.exchange.intake.twins import not_yet_in
from divseg_engine.dataset.exchange.texts.decoding import UNKNOWN, Refusal
from divseg_engine.dataset.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.dataset.project.project import Project
from divseg_engine.dataset.project.rewrite import Rewrite
from divseg_engine.errors import InputError
from divseg_engine.files.long_paths import long_path
from divseg_engine.files.work_folder import work_folder
from divseg_engine.report import Report
from divseg_engine.tasks import CancelToken, Progress, check_cancelled


def import_labels(
    project: Project,
    options: ImportOptions,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Report:
    """If this raises, or its process is killed, the project has all of the labels or none."""
    with plan_import(project, options, progress, cancel) as plan:
        return apply_import(project, plan, progress, cancel)


def plan_import(
    project: Project,
    options: ImportOptions,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> ImportPlan:
    """Writes nothing to the project."""
    options = replace(options, source=long_path(options.source))
    if not options.source.exists():
        raise InputError(f"{options.source}: no such file or folder")
    photos = list(map(project.photo_path, project.photos(cancel)))
    place, refused = Place(options.source.resolve(), photos, cancel=cancel), []
    with ExitStack() as stack:
        home = Path(tempfile.gettempdir()).resolve()
        scratch = cache(lambda: stack.enter_context(work_folder(home, private=True)))
        if archive.is_archive(place.path):
            # Its name may say what it holds, as `masks.zip` does.
            folder = scratch() / "unpacked" / (place.path.stem.strip(". ") or "archive")
            folder.parent.mkdir()
            refused = archive.unpack(options.source, folder, options.encoding, cancel)
            place = replace(place, path=folder, archive=folder)

        def shown(text: str) -> str:
            text = text.replace(UNKNOWN, "?")
            return text.replace(str(place.archive), str(options.source)) if place.archive else text

        try:
            plan = _plan_any_format(project, options, place, scratch, progress)
        except InputError as error:
            reasons = error.skipped if isinstance(error, NothingImported) else [str(error)]
            raise NothingImported(refused + list(map(shown, reasons))) from error
        plan.notes = list(map(shown, plan.notes))
        plan.skipped = refused + list(map(shown, plan.skipped))
        plan.scratch = stack.pop_all()
        return plan


def _plan_any_format(
    project: Project,
    options: ImportOptions,
    place: Place,
    scratch: Callable[[], Path],
    progress: Progress | None,
) -> ImportPlan:
    """The first format that gives any labels."""
    found = [options.format] if options.format else formats_in(place)
    if not found:
        raise why_nothing(place, options)
    fitting = [name for name in found if not options.misfit(name)] or found[:1]
    failures: dict[str, InputError] = {}
    for name in fitting:
        try:
            plan = Planner(project, replace(options, format=name), place, scratch).plan(progress)
        except Refusal:
            raise
        except InputError as error:
            failures[name] = error
            continue
        for other in (each for each in found if each != name):
            fate = (
                f"gave nothing: {failures[other]}"
                if other in failures
                else f"were not read; --format {other} reads them"
            )
            plan.notes.insert(0, f"{FORMATS[other].title} files are here too, and {fate}.")
        return plan
    failure = failures[fitting[0]]
    if options.format and (others := formats_in(place)) and options.format not in others:
        first, *rest = failure.skipped if isinstance(failure, NothingImported) else [str(failure)]
        raise NothingImported([f"{first}; this looks like {FORMATS[others[0]].title}", *rest])
    raise failure


def apply_import(
    project: Project,
    plan: ImportPlan,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Report:
    def work(rewrite: Rewrite) -> Report:
        before, record = rewrite.classes, undo.ImportRecord(str(plan.options.source))
        rewrite.classes = plan.classes_after(before)
        record.classes = [
            (x.id, x.name, x.colour) for x in rewrite.classes if x.id not in before.entries
        ]
        class_id = cache(lambda name: getattr(rewrite.classes.named(name), "id"))  # noqa: B009
        for done, photo in enumerate(plan.photos, 1):
            check_cancelled(cancel)
            if photo.photo.revision() != photo.revision:
                raise InputError(f"{photo.photo.path}: it has changed meanwhile; import again")
            if photo.origin:
                rewrite.put_photo(photo.name, photo.photo.path.read_bytes())
            rewrite.update(
                photo.name,
                partial(_with_objects, plan, photo, rewrite, class_id, record),
                photo.blank,
            )
            if progress:
                progress(done, len(plan.photos))
        check_cancelled(cancel)
        plan.has_changed = bool(record.photos or record.classes)
        if plan.has_changed:
            undo.keep_record(project, rewrite, record)
        return plan.report(before, done=True)

    return project.rewrite(work)


def _with_objects(
    plan: ImportPlan,
    photo: PlannedPhoto,
    rewrite: Rewrite,
    class_id: Callable[[str], int],
    record: undo.ImportRecord,
    labels: PhotoLabels,
) -> PhotoLabels:
    shown = labels.under(rewrite.classes)
    coming = [
        LabelObject(n, class_id(x.class_name), x.mask, crowd=x.crowd)
        for n, x in enumerate(photo.objects)
    ]
    fresh = not_yet_in(shown.accepted, coming)
    photo.fresh = [photo.objects[item.id].class_name for item in fresh]
    added = [replace(item, id=number) for number, item in enumerate(fresh, labels.next_id)]
    changed = replace(labels, objects=(*labels.objects, *added), done=plan.is_done(photo, shown))
    if changed != labels or photo.origin:
        signatures = {str(item.id): undo.signature(item) for item in added}
        states = labels.done, changed.done
        origin = str(photo.origin or "")
        record.photos.append(
            undo.PhotoRecord(photo.name, labels.fingerprint, signatures, *states, origin)
        )
    return changed
