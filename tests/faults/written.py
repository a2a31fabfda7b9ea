"""Making labelled folders, and running the command line on them."""

import shutil
from dataclasses import replace

from divseg_engine.cli.main import main
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject


def label(folder, photo, *objects, void=None, **facts):
    """Give a photo its objects, each (class name, boolean array[, fields]), and mark it done."""
    project = LabelProject.open(folder)
    ids = project.ensure_classes([name for name, *_ in objects])
    items = tuple(
        LabelObject(**{"id": n, "class_id": ids[name], "mask": Mask.from_array(mask)} | dict(*rest))
        for n, (name, mask, *rest) in enumerate(objects, 1)
    )
    facts = {"done": True} | facts | ({} if void is None else {"void": Mask.from_array(void)})
    project.update(photo, lambda labels: replace(labels, objects=items, **facts))
    return project


def run_export(folder, out, kind, style="", *options):
    styled = ["--style", style] if style else []
    return main(["export", str(folder), "--out", str(out), "--format", kind, *styled, *options])


def export(folder, kind, style="", *options):
    """Export beside the folder, and return the dataset's folder."""
    out = folder.with_name(f"out-{kind}-{style}")
    assert run_export(folder, out, kind, style, *options) == 0
    return out


def imported_again(folder, out):
    """Import a dataset into a copy of the photos that has no labels, and return that project."""
    fresh = folder.with_name(f"fresh-{out.name}")
    labels = LabelProject.open(folder).labels_folder.name
    shutil.copytree(folder, fresh, ignore=shutil.ignore_patterns(labels))
    assert main(["import", str(fresh), "--from", str(out)]) == 0
    return LabelProject.open(fresh)
