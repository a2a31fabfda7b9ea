"""The available models, and the meaning of a name that is given to `--model` or `Segmenter`."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.models.basic.model import Basic
from divseg_engine.models.detr.weights import DETR
from divseg_engine.models.dinov2.model import Deep
from divseg_engine.models.full.model import Full
from divseg_engine.models.interfaces import Detector, Model
from divseg_engine.models.weights import FILE_NAME, Weights

# From the lightest, which needs no download, to the best.
MODELS: list[Model[Any]] = [
    Basic(),
    Deep(),
    Full(),
]

AUTO = "auto"
SUPERPIXEL = "superpixel"
# The optional detector. It makes no proposals, so it is not among the `MODELS`.
DETECTOR, DETECTOR_WEIGHTS = "detector", DETR


@dataclass(frozen=True)
class Choice:
    """A model, and the graph on which its prediction is cut."""

    model: Model[Any]
    on_superpixels: bool = False

    @property
    def name(self) -> str:
        return SUPERPIXEL if self.on_superpixels else self.model.name


def names() -> tuple[str, ...]:
    """Return every name that a user may ask for."""
    return AUTO, *(model.name for model in MODELS), SUPERPIXEL


def lightest() -> Choice:
    return Choice(MODELS[0])


def best() -> Choice:
    return Choice(MODELS[-1])


def named(name: str) -> Choice:
    """Return the choice of this name, whether it is installed or not. `auto` means the best."""
    choices = {model.name: Choice(model) for model in MODELS}
    choices |= {AUTO: best(), SUPERPIXEL: Choice(MODELS[0], on_superpixels=True)}
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"model must be one of {', '.join(names())}, not {name!r}")
    return choices[name]


def with_fallbacks(choice: Choice) -> list[Choice]:
    """Return the lighter models that can answer until this choice is ready, then the choice."""
    lighter = MODELS[: MODELS.index(choice.model)]
    return [*(Choice(m) for m in lighter if set(m.needs) <= set(choice.model.needs)), choice]


def missing(choice: Choice, folder: Path | None = None) -> list[Weights]:
    """Return the files that would have to be downloaded."""
    return [weights for weights, found in folders(choice, folder).items() if found is None]


def folders(choice: Choice, folder: Path | None = None) -> dict[Weights, Path | None]:
    """Return the folder of each file that the choice needs. `folder` is preferred if it has it."""
    found = {weights: weights.find() for weights in choice.model.needs}
    if folder is not None and found:
        found |= {held: folder for held in weights_in(folder) if held in found}
    return found


def weights_in(folder: Path) -> list[Weights]:
    """Return the files that a user's folder seems to hold, by size. It verifies none of them."""
    known = [*dict.fromkeys(each for model in MODELS for each in model.needs), DETECTOR_WEIGHTS]
    if held := [weights for weights in known if weights.seems_in(folder)]:
        return held
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder}: holds no {FILE_NAME}")
    size = (folder / FILE_NAME).stat().st_size
    return [min(known, key=lambda weights: abs(weights.size - size))]


def use_folder(folder: Path) -> list[Weights]:
    """Verify the files in a user's folder, and read them from there from now on."""
    held = weights_in(folder)
    for weights in held:
        weights.checked(folder)
    for weights in held:
        weights.use_folder(folder)
    return held


def absent(folder: Path | None = None) -> set[Choice]:
    """Return the models whose files are not on this machine."""
    return {choice for choice in map(Choice, MODELS) if missing(choice, folder)}


def best_usable(name: str, unusable: Collection[Choice]) -> Choice:
    """Return the named choice, or else the best lighter one that can be used."""
    wanted = named(name)
    lighter = map(Choice, reversed(MODELS[: MODELS.index(wanted.model)]))
    return next((choice for choice in (wanted, *lighter) if choice not in unusable), lightest())


def resolve(name: str, folder: Path | None = None) -> Choice:
    """Return the installed model of this name, or raise `InputError`. `auto` is the best one."""
    choice = best_usable(name, absent(folder if named(name).model.needs else None))
    if name != AUTO and choice != named(name):
        raise InputError(f"the {name} model is not installed: run `divseg model download`")
    return choice


def has_detector() -> bool:
    return DETECTOR_WEIGHTS.find() is not None


def detector(own_network: Path | None = None) -> Detector:
    """Return a person's own network, or else the installed detector. Raises `InputError`."""
    if own_network is None:
        if (folder := DETECTOR_WEIGHTS.find()) is None:
            raise InputError(
                f"the detector is not installed: run `divseg model download {DETECTOR}`"
            )
        return _loaded_detector(DETECTOR_WEIGHTS.checked(folder), None)
    try:
        status = own_network.stat()
    except OSError as error:
        raise InputError(f"{own_network}: {error.strerror or error}") from error
    if not own_network.is_file():
        raise InputError(f"{own_network}: expected an ONNX file, but it is no file")
    return _loaded_detector(own_network, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def release_detector() -> None:
    """Free the memory of the detector that was used last."""
    from divseg_engine.models.runtime import shrink_arena

    _loaded_detector.cache_clear()
    shrink_arena()


@lru_cache(maxsize=1)
def _loaded_detector(path: Path, own_version: tuple[int, ...] | None) -> Detector:
    from divseg_engine.models.detr.detector import Detr  # Both import onnxruntime.
    from divseg_engine.models.own_network.opening import open_network

    return Detr(path) if own_version is None else open_network(path)
