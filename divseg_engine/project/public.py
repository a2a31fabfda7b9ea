"""A project as a script sees it: read the objects, and add drafts."""

import numbers
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from PIL.Image import Image

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.planes import file_of
from divseg_engine.core.regions import Region, Shape
from divseg_engine.core.report import counted, short_repr
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import checked_name
from divseg_engine.project.labels.drafts import OWN_SOURCES
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class StoredObject:
    """One object or draft of a photo. Changing its `mask` changes nothing in the project.

    Attributes
    ----------
    class_name : str
    box : (x0, y0, x1, y1)
        The mask's tight box, end exclusive.
    draft : bool
        Whether it still waits for a person to accept it.
    source : str
        What drafted it. Empty if a person drew it, or it was imported.
    score : float or None
        The source's, from 0 to 1. None once a person has changed the mask.
    track : int or None
        The same for one object in every frame of a clip.
    crowd : bool
    """

    class_name: str
    box: Region
    draft: bool
    source: str
    score: float | None
    track: int | None
    crowd: bool
    _runs: Mask = field(repr=False)

    @property
    def mask(self) -> np.ndarray:
        """A new (H, W) bool array, in the upright photo's frame."""
        return self._runs.to_array()


class Project:
    """A folder of photos with its labels, as `Project.open` gives it.

    Every call reads the files as they are now, so it is safe beside the window and the commands,
    and on any thread. A photo is named by its path, whole or within the folder.
    """

    def __init__(self, project: LabelProject) -> None:
        if not isinstance(project, LabelProject):
            raise InputError("a project is opened with Project.open(folder)")
        self._project = project

    @classmethod
    def open(cls, folder: PathLike, labels: PathLike | None = None) -> Self:
        """Open a folder of photos. This writes nothing.

        Parameters
        ----------
        folder : str or path-like
        labels : str or path-like, optional
            Where the labels are kept, as `--labels` gives it. By default, as in the window.

        Raises
        ------
        InputError
            If there is no such folder, or its list of classes is damaged.
        """
        kept = None if labels is None else _path(labels, "labels")
        return cls(LabelProject.open(_path(folder, "folder"), kept))

    def photos(self, *, done: bool | None = None) -> list[str]:
        """Return the photos' paths within the folder, in the window's order.

        Parameters
        ----------
        done : bool, optional
            Only the photos that are marked done, or only the others.
        """
        scan = self._project.scan()
        finished = {name for name, summary in scan.summaries.items() if summary.done}
        return [name for name in scan.names if done is None or (name in finished) == bool(done)]

    def classes(self) -> list[str]:
        """Return the classes' names, in the window's order."""
        self._project.reload_classes()
        return [item.name for item in self._project.classes]

    def image(self, photo: PathLike) -> np.ndarray:
        """Return the photo as the window shows it: upright (H, W, 3) bytes in RGB."""
        return self._project.photo(self._name(photo)).pixels()

    def objects(self, photo: PathLike, *, drafts: bool = False) -> list[StoredObject]:
        """Return a photo's accepted objects.

        Parameters
        ----------
        photo : str or path-like
        drafts : bool
            Whether to list the drafts too. Rejected ones never are.

        Raises
        ------
        InputError
            If there is no such photo, or its labels cannot be used.
        """
        labels, classes = self._labels(self._name(photo)), self._project.classes
        return [
            StoredObject(
                classes[item.class_id].name,
                item.mask.box,
                item.draft,
                item.source,
                item.score,
                item.track,
                item.crowd,
                item.mask,
            )
            for item in labels.under(classes).objects
            if item.mask and (drafts or not item.draft)
        ]

    def add_drafts(
        self,
        photo: PathLike,
        masks: ArrayLike | Iterable[ArrayLike],
        classes: str | Iterable[str],
        *,
        source: str,
        scores: float | Iterable[float] | None = None,
        replace: bool = False,
    ) -> int:
        """Store masks as drafts, for a person to review. All are stored in one step, or none.

        No work of a person is changed. A photo that is done gets no draft. A mask is left out if
        it is empty, or shows an object that was accepted, rejected or drafted by another source.
        A mask takes the place of this source's untouched draft of the same object, so running
        a script twice doubles nothing.

        Parameters
        ----------
        photo : str or path-like
        masks : (H, W) array, or several
            Bool, or 0 and one other value, at the upright photo's size.
        classes : str, or one for each mask
            A class that the project lacks is added.
        source : str
            Your network's name.
        scores : float, or one for each mask, optional
            From 0 to 1. The review can show the least sure first.
        replace : bool
            Whether this source's other untouched drafts in the photo are removed.

        Returns
        -------
        int
            How many of the masks are drafts of the photo now.

        Raises
        ------
        InputError
            If an argument cannot be used, or the labels cannot be read or saved.
        """
        project, name, source = self._project, self._name(photo), _checked_source(source)
        labels = self._labels(name)
        runs = _checked_masks(masks, labels.shape, name)
        names = [_checked_class(each) for each in _one_each(classes, len(runs), "classes")]
        shares = [_checked_score(each) for each in _one_each(scores, len(runs), "scores")]
        if labels.done:
            return 0
        ids = project.ensure_classes(each for each, mask in zip(names, runs, strict=True) if mask)
        drafts = [
            LabelObject(0, ids[class_name], mask, score=score)
            for class_name, mask, score in zip(names, runs, shares, strict=True)
            if mask
        ]
        drafts.sort(key=lambda item: -(item.score or 0))
        stored = project.put_drafts(name, source, drafts, keep_others=not replace)
        given = {(item.class_id, item.mask) for item in drafts}
        return sum(x.source == source and (x.class_id, x.mask) in given for x in stored.drafts)

    def __repr__(self) -> str:
        return f"Project.open({str(self._project.folder)!r})"

    def _name(self, photo: PathLike) -> str:
        path, folder = _path(photo, "photo"), self._project.folder
        if not path.anchor and os.path.lexists(file_of(folder / path)) and ".." not in path.parts:
            return self._project.photo_for(path.as_posix())
        # Only its folder is resolved: a photo may be a link to a file elsewhere.
        whole = long_path(path).parent.resolve() / path.name
        if os.path.lexists(file_of(whole)) and whole.is_relative_to(folder):
            return self._project.photo_for(whole.relative_to(folder).as_posix())
        raise InputError(f"{path}: no such photo in {folder}")

    def _labels(self, name: str) -> PhotoLabels:
        self._project.reload_classes()
        self._project.has_labels(name)  # This scans, which finds the labels of a renamed photo.
        return self._project.load_usable(name).labels


def _path(value: Any, what: str) -> Path:
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{what} must be a path, not {short_repr(value)}")
    return Path(text)


def _one_each(value: Any, count: int, what: str) -> list[Any]:
    try:
        values = None if isinstance(value, str | bytes) else list(value)
    except TypeError:
        values = None
    if values is not None and len(values) != count:
        raise InputError(f"{what} has {len(values):,} entries for {counted(count, 'mask')}")
    return [value] * count if values is None else values


def _checked_source(source: Any) -> str:
    try:
        source = checked_name(source)
    except (InputError, TypeError):
        raise InputError(f"source must be a short name, not {short_repr(source)}") from None
    if source in OWN_SOURCES:
        raise InputError(f"divseg itself uses the source {source!r}; give your network's name")
    return source


def _checked_class(name: Any) -> str:
    if not isinstance(name, str):
        raise InputError(f"a class is given by its name, not by {short_repr(name)}")
    return checked_name(name)


def _checked_score(score: Any) -> float | None:
    if score is None:
        return None
    value = score.item() if getattr(score, "shape", None) == () else score
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise InputError(f"a score must be a number from 0 to 1, not {short_repr(value)}")
    return float(value)


def _checked_masks(masks: Any, shape: Shape, photo: str) -> list[Mask]:
    """Convert the masks one by one, so that a generator's arrays are never all in memory."""
    if isinstance(masks, Image) or getattr(masks, "ndim", None) == 2:
        masks = [masks]
    if not isinstance(masks, Iterable) or isinstance(masks, str | bytes):
        raise InputError(f"masks must be an array or a list of arrays, not {short_repr(masks)}")
    return [_checked_mask(each, shape, f"{photo}: mask {n}") for n, each in enumerate(masks)]


def _checked_mask(mask: Any, shape: Shape, what: str) -> Mask:
    try:
        array = np.asarray(mask)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{what} is no array: {error}") from error
    if array.shape not in (shape, (1, *shape), (*shape, 1)):
        raise InputError(f"{what} has the shape {array.shape}, and the upright photo {shape}")
    if array.dtype.kind not in "buif":
        raise InputError(f"{what} holds {array.dtype}, not truth values")
    array = array.reshape(shape)
    inside = array != 0
    if array.dtype.kind != "b" and inside.any():
        values = array[inside]
        if not values.min() == values.max() >= 1:
            raise InputError(
                f"{what} is not just 0 and one other value; threshold probabilities, and give "
                "each object of a label map as its own mask"
            )
    return Mask.from_array(inside)
