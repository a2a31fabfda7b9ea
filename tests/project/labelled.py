"""Small projects and labels, and disks that go wrong."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.project.project import LabelProject

SHAPE = (24, 32)
LEFT, MIDDLE, RIGHT = (2, 2, 10, 12), (12, 2, 20, 12), (22, 2, 30, 12)


def write_noise(path, seed=0, shape=SHAPE):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.random.default_rng(seed).integers(0, 256, (*shape, 3), np.uint8)).save(path)


def new_project(folder, *names):
    for seed, name in enumerate(names or ["a.png"]):
        write_noise(folder / name, seed)
    return LabelProject.open(folder)


def block(box):
    return Mask.from_box(box, SHAPE)


def draft(box, class_id=1, **fields):
    return LabelObject(0, class_id, block(box), **fields)


def polygon(box, kind=StrokeKind.POLYGON):
    x0, y0, x1, y1 = box
    return Stroke(kind, ((x0, y0), (x1, y0), (x1, y1), (x0, y1)))


def add_object(document, box, class_name="thing"):
    (class_id,) = document.project.class_store.add([(class_name, None)])
    document.add_mark(polygon(box))
    assert document.accept(class_id)
    return document.objects[-1].id


def label(project, name, box=LEFT, class_name="thing"):
    document = Document.open(project, name)
    add_object(document, box, class_name)
    document.save()
    return document


def on_disk(folder, name="a.png"):
    """What a new process would find, as (class name, box) for each object."""
    project = LabelProject.open(folder)
    labels = project.read(name)
    return (
        [(project.classes[o.class_id].name, o.mask.box) for o in labels.objects] if labels else []
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def full_disk():
    def fsync(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        yield


@contextmanager
def read_only(folder):
    """As a read-only drive behaves. Permissions would stop neither root nor Windows."""
    access = os.access

    def is_inside(path):
        return Path(path).is_relative_to(folder)

    def refusing(function, writes=lambda *arguments: True):
        def call(path, *arguments, **options):
            if is_inside(path) and writes(*arguments):
                raise OSError(errno.EROFS, os.strerror(errno.EROFS))
            return function(path, *arguments, **options)

        return call

    def may(path, mode, **options):
        return access(path, mode, **options) and not (mode & os.W_OK and is_inside(path))

    with pytest.MonkeyPatch.context() as patch:
        for name in ("mkdir", "rename", "replace", "unlink"):
            patch.setattr(Path, name, refusing(getattr(Path, name)))
        patch.setattr(os, "open", refusing(os.open, lambda flags, *_: flags & os.O_CREAT))
        patch.setattr(os, "access", may)
        yield
