"""`divseg model`."""

from argparse import Namespace

from divseg_engine.cli.console import progress_bar, say
from divseg_engine.segment.download import download_model, find_model, use_folder

_MEGABYTE = 10**6


def run(arguments: Namespace) -> int:
    if arguments.action == "status":
        folder = find_model()
    elif arguments.source:
        folder = use_folder(arguments.source)
    else:
        with progress_bar("Megabytes", logged=True) as progress:
            folder = download_model(lambda done, of: progress(done // _MEGABYTE, of // _MEGABYTE))
    if folder is None:
        say("The deep model is absent, so `auto` uses `basic`. Run `divseg model download`.")
    else:
        say(f"The deep model is in {folder}, and `auto` uses it.")
    return 0
