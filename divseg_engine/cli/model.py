"""`divseg model`."""

from argparse import Namespace

from divseg_engine.cli.console import progress_bar, say
from divseg_engine.models import registry
from divseg_engine.models.download import download

_MEGABYTE = 10**6


def run(arguments: Namespace) -> int:
    best = registry.best()
    if arguments.action == "download" and arguments.source:
        registry.weights_in(arguments.source).use_folder(arguments.source)
    elif arguments.action == "download":
        with progress_bar("Megabytes", logged=True) as progress:
            for weights in best.model.needs:
                download(weights, lambda done, of: progress(done // _MEGABYTE, of // _MEGABYTE))
    used = registry.settle(registry.AUTO)
    if used == best:
        places = " and ".join(map(str, registry.folders(best).values()))
        say(f"The {best.name} model is in {places}, and `auto` uses it.")
    else:
        say(
            f"The {best.name} model is absent, so `auto` uses `{used.name}`. "
            "Run `divseg model download`."
        )
    return 0
