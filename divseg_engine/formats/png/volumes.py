"""Recognising label volumes: mask files that have a plane for each plane of a stack."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.names import bare_stem, folded
from divseg_engine.core.report import counted
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.file_names import matching_key
from divseg_engine.formats.png.photo_pairing import MaskPairing
from divseg_engine.imaging.mask_arrays import volume_planes
from divseg_engine.imaging.stacks import stack_shape


class VolumeFinder:
    def __init__(self, photo_files: Iterable[Path]) -> None:
        # The numbers of planes of the stacks with each stem.
        self._depths: dict[str, set[int]] = defaultdict(set)
        for file in photo_files:
            if shape := stack_shape(file):
                self._depths[folded(bare_stem(file.name))].add(math.prod(shape))

    def planes_of(self, pairing: MaskPairing) -> list[Path]:
        """Return the mask's planes if it is a volume for a stack. Raises `InputError`."""
        stems = (folded(bare_stem(Path(reference).name)) for reference in pairing.references)
        depths = {depth for stem in stems for depth in self._depths.get(stem, ())}
        planes = volume_planes(pairing.file) if depths else []
        if planes and len(planes) not in depths:
            raise InputError(
                f"{pairing.file}: it has {counted(len(planes), 'plane')}, "
                f"and its stack has {min(depths):,}"
            )
        return planes

    def check_numbering(self, masks: Sequence[Path]) -> None:
        """Refuse one file per plane if they count from 0, as each would land a plane early."""
        zeros = {matching_key(f"{stem}_0") for stem in self._depths}
        zeros -= {matching_key(stem) for stem in self._depths}
        for file in masks if zeros else ():
            if matching_key(file.stem) in zeros:
                raise ImportRefused(
                    f"{file}: these masks count a stack's planes from 0, and divseg counts from 1; "
                    "save them as one TIFF stack, or number them from 1"
                )
