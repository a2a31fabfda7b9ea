"""`divseg model`: downloads a model, or shows the models, the cache and the device."""

from argparse import Namespace
from functools import lru_cache

from divseg_engine.cli.console import print_line, progress_bar
from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.models import cache, registry
from divseg_engine.models.download import download_all, remaining
from divseg_engine.models.weights import Weights

_MEGABYTE = 10**6


def run(arguments: Namespace) -> int:
    if arguments.action == "status":
        _report_models()
        _report_machine()
        return 0
    name = arguments.name or registry.AUTO
    if arguments.source:
        registry.use_folder(arguments.source)
        missing = [weights.repository for weights in _needs(name) if weights.find() is None]
        if arguments.name and missing:
            cause = f"the {name} model also needs {' and '.join(missing)}, which is not there"
            raise InputError(f"{arguments.source}: {cause}")
    else:
        with progress_bar("Megabytes", logged=True) as progress:
            download_all(
                _needs(name), lambda done, of: progress(done // _MEGABYTE, of // _MEGABYTE)
            )
    _report_models()
    return 0


def _needs(name: str) -> tuple[Weights, ...]:
    is_detector = name == registry.DETECTOR
    return (registry.DETECTOR_WEIGHTS,) if is_detector else registry.named(name).model.needs


def _report_models() -> None:
    # Models share files, and each file is hashed only once.
    is_intact = lru_cache(Weights.is_intact)
    for name in (*(model.name for model in registry.MODELS), registry.DETECTOR):
        needs, advice = _needs(name), f"Run `divseg model download {name}`."
        if not needs:
            state = "built in."
        elif size := remaining(needs):
            state = f"absent, {size / _MEGABYTE:.0f} MB to fetch. {advice}"
        elif damaged := [str(each.find()) for each in needs if not is_intact(each)]:
            state = f"damaged, in {' and '.join(damaged)}. {advice}"
        else:
            state = f"in {' and '.join(str(weights.find()) for weights in needs)}."
        print_line(f"The {name} model is {state}")
    print_line(f"`auto` uses `{registry.resolve(registry.AUTO).name}`.")


def _report_machine() -> None:
    from divseg_engine.models.runtime import device  # onnxruntime is slow to import.

    if cache.limit():
        count, size = cache.usage()
        print_line(
            f"Feature cache: {counted(count, 'item')}, {size / cache.GIGABYTE:.2f} of "
            f"{cache.limit() / cache.GIGABYTE:g} GB, in {cache.folder()}"
        )
    else:
        print_line(f"Feature cache: off ({cache.SIZE_VARIABLE} is 0)")
    print_line(f"Device: {device()}")


def download_advice(model: str) -> list[str]:
    """Return a note for a report, if `auto` had to use a lighter model than the best."""
    used = registry.resolve(model)
    if model != registry.AUTO or used == registry.best():
        return []
    return [f"The {used.name} model was used. Run `divseg model download` for better results."]
