"""Reading masks that have a channel for each class, or for each object."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.listed_class import ListedClass, class_name
from divseg_engine.formats.common.source import evenly_sampled
from divseg_engine.formats.masks.class_values import ClassList
from divseg_engine.formats.masks.parameters import PARAMS
from divseg_engine.formats.reading import LabelCollector
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.mask_arrays import is_declared_as_picture, is_npy, read_channels
from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.rasters import border_pixels

_SAMPLED_FILES = 20


class _ChannelEvidence(NamedTuple):
    """What one file shows about the channels of its set."""

    length: int
    # For the first and the last channel: whether it is the rest of the photo, around the others.
    surrounds: tuple[bool, bool]
    # Whether it is evidence for channels, or against them. None if it could be colours too.
    has_channels: bool | None


def channel_masks(
    files: Sequence[Path], listed: ClassList, options: ImportOptions
) -> "ChannelMasks | None":
    """Return the reader for a set of masks with channels, or None for any other set."""
    samples = {}
    for file in evenly_sampled(files, _SAMPLED_FILES):
        with suppress(InputError):  # It is reported when the file is imported.
            if (channels := read_channels(file)) is not None:
                samples[file] = _evidence_of(file, channels, listed)
    evidence = {sample.has_channels for sample in samples.values()} - {None}
    return ChannelMasks(samples, listed, options) if evidence == {True} else None


def _evidence_of(file: Path, channels: np.ndarray, listed: ClassList) -> _ChannelEvidence:
    covers = np.zeros(channels.shape[1:], np.uint16)
    for channel in channels:
        covers += channel != 0
    first, last = (
        np.mean((channel != 0) == (covers == (channel != 0))) >= PARAMS.background_agreement
        and border_pixels(channel != 0).mean() >= PARAMS.fallback_border
        for channel in (channels[0], channels[-1])
    )
    is_picture = is_declared_as_picture(file)
    evidence = _are_not_colours(channels, covers, listed) if is_picture else True
    return _ChannelEvidence(len(channels), (bool(first), bool(last)), evidence)


def _are_not_colours(channels: np.ndarray, covers: np.ndarray, listed: ClassList) -> bool | None:
    """Tell channels from colours. tifffile declares any three or four channels as colours."""
    top, colours = channels.max(), channels[:3]
    if ((channels != 0) & (channels != top)).any():
        return False
    if len(channels) == 2 or (colours == colours[0]).all():
        return None
    if len(channels) == 4:  # An alpha band covers every pixel that has a colour.
        return bool((colours.any(axis=0) & (channels[3] == 0)).any())
    is_named = len(listed.entries) in (3, 4) and not listed.by_colour
    is_one_band = np.count_nonzero(colours.max(axis=(1, 2))) == 1
    return True if is_named or (covers == 1).all() or (top == 1 and not is_one_band) else None


class ChannelMasks:
    """Reads one set of masks with channels.

    A channel is a class, and each of its values but 0 is an object. If the files differ in their
    number of channels, each channel is an object. A first or last channel that fills the rest of
    the photo is the background.
    """

    def __init__(
        self, samples: dict[Path, _ChannelEvidence], listed: ClassList, options: ImportOptions
    ) -> None:
        file, first = next(iter(samples.items()))
        self._default, self._count = options.class_name, first.length
        self._are_objects = options.instances or len({x.length for x in samples.values()}) > 1
        self._background = self._choose_background(list(samples.values()), options)
        self._entries = [] if self._are_objects else self._name_channels(file, listed)

    @property
    def classes(self) -> list[ListedClass]:
        return [item for item in self._entries if item.is_object_class]

    @property
    def note(self) -> str:
        if self._are_objects:
            return "Each channel of a mask was read as an object."
        note = "Each channel of a mask was read as a class; --instances makes it an object."
        if self._background is not None:
            note += f" Channel {self._background}, counted from 0, is the background."
        return note

    def _choose_background(
        self, samples: list[_ChannelEvidence], options: ImportOptions
    ) -> int | None:
        if options.background or self._are_objects:
            return int(options.background) if options.background.isdecimal() else None
        for end, channel in enumerate((0, self._count - 1)):
            if fmean(sample.surrounds[end] for sample in samples) >= 0.5:
                return channel
        return None

    def _name_channels(self, file: Path, listed: ClassList) -> list[ListedClass]:
        """Return an entry for each channel. The list may have a background that has no channel."""
        entries = list(listed.entries or map(ListedClass, _titles(file, self._count)))
        if all(item.number is not None for item in entries):
            entries.sort(key=lambda item: item.number or 0)
        if len(entries) == self._count:
            return entries
        has_background = self._background is not None and self._background < self._count
        count = self._count - has_background
        numbered = [ListedClass(f"class {number}") for number in range(1, count + 1)]
        entries = [item for item in entries if item.is_object_class] or numbered
        if len(entries) != count:
            raise ImportRefused(
                f"{file}: it has {count} channels for classes, and {listed.title} names "
                f"{len(entries)}; give a name for each with --classes"
            )
        if has_background:
            entries.insert(self._background or 0, ListedClass("background"))
        return entries

    def collect(self, file: Path, collector: LabelCollector) -> None:
        channels = read_channels(file, collector.shape)
        if channels is None or not (self._are_objects or len(channels) == self._count):
            raise InputError(f"the other masks have {self._count} channels, and it has not")
        collector.drawn_shape((channels.shape[1], channels.shape[2]))
        for number, channel in enumerate(channels):
            entry = self._entries[number] if self._entries else ListedClass(self._default)
            if number == self._background or entry.is_background:
                continue
            if channel.min() < 0 or (channel != np.rint(channel)).any():
                raise InputError(
                    "its values are not whole numbers from 0 up; divseg segment --probability "
                    "makes masks from probabilities"
                )
            if entry.is_void:
                collector.add_void(Mask.from_array(channel != 0))
                continue
            for value, mask in split_values(channel.astype(np.int64)):
                if value:
                    collector.add(entry.name, mask)


def _titles(file: Path, count: int) -> list[str]:
    """Return the names that a TIFF gives its channels, if it gives each another."""
    if is_npy(file):
        return []
    with open_image(file) as image:
        titles = image.tiff.channel_titles if image.tiff else []
    return list(map(class_name, titles)) if len(set(titles) - {""}) == count else []
