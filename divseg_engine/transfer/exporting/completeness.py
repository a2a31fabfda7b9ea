"""Deciding which photos and objects an export includes.

Training treats every pixel without an object as background. So a photo that is known to lack an
object is left out, unless a person marks it done or asks for it.
"""

from collections.abc import Iterable
from dataclasses import replace

from divseg_engine.core.report import counted
from divseg_engine.formats.catalogue import ExportOptions
from divseg_engine.project.labels.classes import Classes, LabelClass
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels


def exported_classes(classes: Classes, options: ExportOptions) -> list[LabelClass]:
    """Return the chosen classes in the project's order. Raises `InputError` for an unknown name."""
    chosen = {classes.required(name).id for name in options.classes}
    return [item for item in classes if item.id in chosen or not chosen]


def of_classes(labels: PhotoLabels, classes: Iterable[LabelClass]) -> PhotoLabels:
    """Return the labels as if nothing else had been labelled, so a cell is whole without nuclei."""
    ids = {item.id for item in classes}
    return replace(labels, objects=tuple(x for x in labels.objects if x.class_id in ids))


def exported_objects(labels: PhotoLabels, options: ExportOptions) -> list[LabelObject]:
    """Return the objects to export. If a merge gave two of them one track, only one keeps it."""
    objects = [x for x in labels.objects if x.mask and (options.with_drafts or not x.draft)]
    holders = {x.track: x.id for x in sorted(objects, key=lambda x: (not x.draft, -x.id))}
    return [
        x if holders[x.track] == x.id or not x.track else replace(x, track=None) for x in objects
    ]


def missing_objects(labels: PhotoLabels, options: ExportOptions) -> str:
    """Return why the photo's exported objects are known not to be all. Empty if they may be."""
    if labels.done:
        return ""
    if labels.lacks_object:
        return "it shows an object that has no mask"
    if labels.has_unlabelled_work:
        return "an object is still being drawn"
    if labels.drafts and not options.with_drafts:
        return f"it has {counted(len(labels.drafts), 'draft')} to review"
    return ""


def reason_to_leave_out(labels: PhotoLabels, options: ExportOptions) -> str:
    """Return why the photo is not exported, or an empty string if it is."""
    if labels.done:
        return ""
    missing = missing_objects(labels, options)
    if not exported_objects(labels, options):
        cause = "it has no object of the chosen classes, and is not marked done"
        cause = cause if options.classes else "it has no object left"
        return "it has only drafts" if labels.drafts else missing or cause
    if options.only_done:
        return "it is not marked done"
    return "" if options.with_incomplete else missing
