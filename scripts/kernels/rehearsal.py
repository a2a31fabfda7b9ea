"""Uses divseg in each way that needs other machine code. It lists uses, and no kernels."""

import sys

import numpy as np

from divseg_engine import Energy, Hamming, Segmenter, solve_diverse, solve_path
from divseg_engine.core.compiled import KernelCache
from divseg_engine.diverse.solve import METHODS
from divseg_engine.segment.segmenter import warm_up
from divseg_gui.canvas import mask_kernel


def rehearse() -> None:
    warm_up()
    mask_kernel.warm_up()
    _solve_energies()
    # A photo that is cut as it is, and one that is cut on a coarser grid first.
    for side in 120, 900:
        for writable in True, False:
            _segment(side, writable)


def unreached() -> list[str]:
    """The kernels of the imported modules that have no machine code."""
    return [
        f"{name}.{key}"
        for name, module in list(sys.modules.items())
        if name.startswith("divseg_")
        for key, value in vars(module).items()
        if isinstance(getattr(value, "_cache", None), KernelCache) and not value.signatures
    ]


def _solve_energies() -> None:
    random = np.random.default_rng(0)
    unary = random.random((40, 40, 2))
    grid = Energy.from_grid(unary, random.random((40, 39)), random.random((39, 40)))
    chain = np.stack([np.arange(39), np.arange(1, 40)], axis=1)
    for energy in grid, Energy.from_edges(unary[0], chain, random.random(39)):
        for method in METHODS:
            for threads in 1, 2:
                solve_diverse(energy, 3, Hamming(0.1), method, threads=threads)
        solve_path(energy)


def _segment(side: int, writable: bool) -> None:
    disc = np.hypot(*(np.indices((side, side)) - side / 2)) < side / 2.5
    noise = np.random.default_rng(0).integers(0, 40, (side, side, 3))
    photo = (np.where(disc[..., None], (200, 60, 40), (30, 90, 160)) + noise).astype(np.uint8)
    photo.flags.writeable = writable
    scribbles = np.zeros((side, side), np.uint8)
    scribbles[side // 2, side // 3 : side // 2] = 1
    scribbles[2, : side // 2] = 2
    for model in "basic", "superpixel":
        segmenter = Segmenter(photo, model)
        first = segmenter.propose(scribbles)
        segmenter.propose(scribbles, 1, first.masks[0], constraints=scribbles)
    Segmenter(photo, "basic").propose(probability=0.1 + 0.8 * disc)
