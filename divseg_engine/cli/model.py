"""`divseg model`: downloads a model, or shows the models, the cache and the device."""

from argparse import Namespace
from functools import lru_cache
from pathlib import Path

from divseg_engine.cli.console import progress_bar, say
from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.models import cache, registry
from divseg_engine.models.download import download_all, remaining
from divseg_engine.models.registry import Choice
from divseg_engine.models.weights import Weights

_MEGABYTE = 10**6


def run(arguments: Namespace) -> int:
    if arguments.action == "status":
        _report_models()
        _report_machine()
        return 0
    choice = registry.named(arguments.name or registry.AUTO)
    if arguments.source:
        _use_folder(arguments.source, choice if arguments.name else None)
    else:
        with progress_bar("Megabytes", logged=True) as progress:
            download_all(
                choice.model.needs, lambda done, of: progress(done // _MEGABYTE, of // _MEGABYTE)
            )
    _report_models()
    return 0


def _use_folder(folder: Path, named: Choice | None) -> None:
    registry.use_folder(folder)
    if named and (missing := registry.missing(named)):
        files = " and ".join(weights.repository for weights in missing)
        raise InputError(f"{folder}: the {named.name} model also needs {files}, which is not there")


def _report_models() -> None:
    # Models share files, and each file is hashed only once.
    is_intact = lru_cache(Weights.is_intact)
    for model in registry.MODELS:
        advice = f"Run `divseg model download {model.name}`."
        if not model.needs:
            state = "built in."
        elif registry.missing(Choice(model)):
            state = f"absent, {remaining(model.needs) / _MEGABYTE:.0f} MB to fetch. {advice}"
        elif damaged := [str(each.find()) for each in model.needs if not is_intact(each)]:
            state = f"damaged, in {' and '.join(damaged)}. {advice}"
        else:
            state = f"in {' and '.join(str(weights.find()) for weights in model.needs)}."
        say(f"The {model.name} model is {state}")
    say(f"`auto` uses `{registry.resolve(registry.AUTO).name}`.")


def _report_machine() -> None:
    from divseg_engine.models.runtime import device  # onnxruntime is slow to import.

    if cache.limit():
        count, size = cache.usage()
        say(
            f"Feature cache: {counted(count, 'item')}, {size / cache.GIGABYTE:.2f} of "
            f"{cache.limit() / cache.GIGABYTE:g} GB, in {cache.folder()}"
        )
    else:
        say(f"Feature cache: off ({cache.SIZE_VARIABLE} is 0)")
    say(f"Device: {device()}")
