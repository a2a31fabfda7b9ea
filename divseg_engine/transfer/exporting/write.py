"""Writing the dataset that a plan describes."""

from collections import Counter
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.formats.catalogue import FORMATS, ExportOptions
from divseg_engine.formats.writing import EncodedSample, Sample, Writer
from divseg_engine.project.labels.photo_labels import void_pixels
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exported_classes import remember_classes
from divseg_engine.transfer.exporting.completeness import (
    exported_objects,
    of_classes,
    reason_to_leave_out,
)
from divseg_engine.transfer.exporting.folder import export_folder
from divseg_engine.transfer.exporting.inventory import InventoryReader, map_in_batches
from divseg_engine.transfer.exporting.plan import ExportPlan, amounts, plan_export
from divseg_engine.transfer.exporting.record import (
    ExportRecord,
    PhotoKey,
    save_record,
    subsets_by_key,
)


def export_project(
    project: LabelProject,
    out: Path,
    options: ExportOptions,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Report:
    """Plan an export, and write it. If this raises, `out` is as it was."""
    plan = plan_export(InventoryReader(project), out, options, cancel=cancel)
    return write_export(plan, progress, cancel)


def write_export(
    plan: ExportPlan, progress: Progress | None = None, cancel: CancelToken | None = None
) -> Report:
    """Return the plan's report, with what writing added. If this raises, nothing has changed."""
    plan.check()
    project, file_format, report = plan.project, FORMATS[plan.options.format], deepcopy(plan.report)
    losses: Counter[str] = Counter()
    failed: set[str] = set()
    objects = drafts = 0
    with export_folder(plan.out, keep_out=project.folder) as folder:
        writer = plan.make_writer(folder)
        writer.prepare([project.photo(photo.name) for photo in plan.photos], cancel)
        names = [photo.name for photo in plan.photos]
        results = map_in_batches(partial(_encode, plan, writer), names, cancel)
        for done, (name, result) in enumerate(zip(names, results, strict=True), 1):
            if isinstance(result, str):
                failed.add(name)
                report.skipped.append(result)
            else:
                sample, encoded = result
                writer.add(sample, encoded)
                lost = writer.left_out(sample.objects, plan.dataset.style)
                objects += len(sample.objects) - len(lost)
                drafts += sum(item.draft and item.id not in lost for item in sample.objects)
                losses += encoded.losses
            if progress:
                progress(done, len(plan.photos))
        if not writer.stems:
            raise InputError(f"no photo could be exported: {report.skipped[-1]}")
        try:
            plan.check(failed)
        except InputError as error:
            raise InputError(f"{error} ({report.skipped[-1]})") from error
        writer.finish()
        check_cancelled(cancel)
        folder.record = _marker_record(plan, failed).to_json()
    subsets = (subset for name, subset in plan.split.subsets.items() if name not in failed)
    report.headline = f"Exported {amounts(objects, subsets)} as {file_format.title} to {plan.out}"
    report.note_counts({"Drafts that nobody has accepted are included": drafts}, "object")
    report.note_counts(losses, "object")
    report.notes += writer.notes + _remember(plan)
    if folder.foreign:
        others = counted(len(folder.foreign), "file")
        report.notes.append(f"Left alone: {others} not from the export, like {folder.foreign[0]}.")
    return report


def _marker_record(plan: ExportPlan, failed: set[str]) -> ExportRecord:
    """Return the record for the export's own folder, without the photos that failed."""
    photos = [photo for photo in plan.photos if photo.name not in failed]
    keys = list(map(PhotoKey.of, photos))
    if not plan.split.is_drawn:
        return ExportRecord(plan.split.record.project, photos=keys)
    subsets = subsets_by_key(photos, plan.split.subsets)
    return replace(plan.split.record, subsets=subsets, photos=keys)


def _remember(plan: ExportPlan) -> list[str]:
    """Store the split, ids and classes with the labels. Return a note if they are read-only."""
    try:
        plan.numbers.save()
        class_ids = (item.id for item in plan.dataset.classes)
        remember_classes(plan.project, plan.class_lists, plan.options.format, class_ids)
        if plan.split.record != plan.remembered:
            save_record(plan.project, plan.split.record)
    except OSError:
        if plan.split.is_drawn:
            return ["The labels folder is read-only, so only this folder remembers the split."]
    return []


def _encode(plan: ExportPlan, writer: Writer, name: str) -> tuple[Sample, EncodedSample] | str:
    """Return a photo in the writer's format, or the reason why that failed."""
    photo = plan.project.photo(name)
    try:
        labels = plan.project.read(name)
        if labels and plan.options.classes:
            labels = of_classes(labels, plan.dataset.classes)
        objects = exported_objects(labels, plan.options) if labels else []
        if (
            labels is None
            or reason_to_leave_out(labels, plan.options)
            or any(item.class_id not in writer.names for item in objects)
        ):
            raise InputError(f"{photo.path}: its labels changed during the export")
        sample = Sample(
            photo,
            plan.stems[name],
            plan.split.subsets[name],
            labels.shape,
            objects,
            name,
            plan.frames.get(name),
            void_pixels(labels, objects),
            labels.imported,
            labels.lacks_object and not labels.done,
            labels.done,
            plan.numbers[name],
        )
        encoded = writer.encode(sample)
        if not writer.holds_tracks:
            encoded.lose_tracks(sample)
        if not writer.marks_drafts:
            encoded.lose_draft_flags(sample)
        return sample, encoded
    except InputError as error:
        return str(error)
