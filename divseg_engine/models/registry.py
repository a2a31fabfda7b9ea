"""The models on offer, and what a name given to `--model` or `Segmenter` stands for."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.models.basic.model import Basic
from divseg_engine.models.dinov2.model import Deep
from divseg_engine.models.full.model import Full
from divseg_engine.models.interfaces import Model
from divseg_engine.models.weights import FILE_NAME, Weights

# From the lightest, which needs no download, to the best.
MODELS: list[Model[Any]] = [
    Basic(),
    Deep(),
    Full(),
]

AUTO = "auto"
SUPERPIXEL = "superpixel"


@dataclass(frozen=True)
class Choice:
    """A model, and the graph on which its prediction is cut."""

    model: Model[Any]
    on_superpixels: bool = False

    @property
    def name(self) -> str:
        return SUPERPIXEL if self.on_superpixels else self.model.name


def names() -> tuple[str, ...]:
    """All that a person may ask for."""
    return AUTO, *(model.name for model in MODELS), SUPERPIXEL


def lightest() -> Choice:
    return Choice(MODELS[0])


def best() -> Choice:
    return Choice(MODELS[-1])


def named(name: str) -> Choice:
    """The choice of this name, present or not. `auto` stands for the best."""
    choices = {model.name: Choice(model) for model in MODELS}
    choices |= {AUTO: best(), SUPERPIXEL: Choice(MODELS[0], on_superpixels=True)}
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"model must be one of {', '.join(names())}, not {name!r}")
    return choices[name]


def with_stand_ins(choice: Choice) -> list[Choice]:
    """The lighter models that can answer while this choice cannot, and then the choice itself."""
    lighter = MODELS[: MODELS.index(choice.model)]
    return [*(Choice(m) for m in lighter if set(m.needs) <= set(choice.model.needs)), choice]


def missing(choice: Choice, folder: Path | None = None) -> list[Weights]:
    """What would have to be downloaded."""
    return [weights for weights, found in folders(choice, folder).items() if found is None]


def folders(choice: Choice, folder: Path | None = None) -> dict[Weights, Path | None]:
    """Where each file that the choice needs is. `folder` stands in for those that it holds."""
    found = {weights: weights.find() for weights in choice.model.needs}
    if folder is not None and found:
        found |= {held: folder for held in weights_in(folder) if held in found}
    return found


def weights_in(folder: Path) -> list[Weights]:
    """Which files a user's folder is meant to hold. `Weights.checked` says whether it does."""
    known = list(dict.fromkeys(weights for model in MODELS for weights in model.needs))
    if held := [weights for weights in known if weights.seems_in(folder)]:
        return held
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder}: holds no {FILE_NAME}")
    size = (folder / FILE_NAME).stat().st_size
    return [min(known, key=lambda weights: abs(weights.size - size))]


def use_folder(folder: Path) -> list[Weights]:
    """From now on, read from a user's folder the files that it holds, if all are sound."""
    held = weights_in(folder)
    for weights in held:
        weights.checked(folder)
    for weights in held:
        weights.use_folder(folder)
    return held


def absent(folder: Path | None = None) -> set[Choice]:
    """The models whose files this machine lacks."""
    return {choice for choice in map(Choice, MODELS) if missing(choice, folder)}


def nearest(name: str, unusable: Collection[Choice]) -> Choice:
    """The named choice, or else the best lighter one that can be used."""
    wanted = named(name)
    lighter = map(Choice, reversed(MODELS[: MODELS.index(wanted.model)]))
    return next((choice for choice in (wanted, *lighter) if choice not in unusable), lightest())


def settle(name: str, folder: Path | None = None) -> Choice:
    """`auto` is the best model that is present. Any other must be present, or is refused."""
    choice = nearest(name, absent(folder if named(name).model.needs else None))
    if name != AUTO and choice != named(name):
        raise InputError(f"the {name} model is not installed: run `divseg model download`")
    return choice
