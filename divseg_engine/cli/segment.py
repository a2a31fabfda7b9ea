"""`divseg segment`, for a photo or a folder."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from divseg_engine.cli.console import say
from divseg_engine.cli.segmenting.batch import run_batch
from divseg_engine.cli.segmenting.request import (
    ROLES,
    PhotoRequest,
    RunOptions,
    display_changes,
    segment_photo,
)
from divseg_engine.cli.segmenting.results import Drafts, ResultFolder
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.results_record import proposal_name
from divseg_engine.core.report import counted
from divseg_engine.imaging.display import Display
from divseg_engine.project.project import Project, locate_photo
from divseg_engine.segment.options import DEFAULT_POWER


def run(arguments: Namespace) -> int:
    paths = {role: path for role in ROLES if (path := getattr(arguments, role))}
    _check(arguments, paths)
    settings = RunOptions(
        arguments.m,
        arguments.lam,
        arguments.spread,
        arguments.measure,
        arguments.power or DEFAULT_POWER,
        arguments.model,
        arguments.box,
        tuple(arguments.click or ()),
        arguments.class_index,
    )
    if arguments.photo.is_dir():
        return run_batch(arguments, paths, settings)
    if arguments.scheduler:
        raise InputError(f"{arguments.photo}: --scheduler is for a folder of photos")
    files, changes = {"photo": arguments.photo} | paths, display_changes(arguments)
    remembered = _remembered_display(arguments)
    _run_photo(arguments, PhotoRequest(files, settings, bool(arguments.out), remembered, changes))
    return 0


def _remembered_display(arguments: Namespace) -> Display:
    folder, name = locate_photo(arguments.photo)
    # Proposals need no labels. A missing photo is reported when it is read.
    with suppress(InputError):
        return Project.open(folder, arguments.labels).photo(name).display
    return Display()


def _check(arguments: Namespace, paths: dict[str, Path]) -> None:
    if not (paths or arguments.box or arguments.click):
        raise InputError(
            "nothing marks the object; give --scribbles, --box, --click or --probability"
        )
    if not (arguments.out or arguments.drafts):
        raise InputError("say where the results go, with --out DIR or --drafts")
    if arguments.out and arguments.out.is_file():
        raise InputError(f"{arguments.out}: it is a file, and --out names a folder")
    if arguments.class_index is not None and "probability" not in paths:
        raise InputError("--class-index chooses from a --probability map, and none is given")
    if arguments.power is not None and arguments.measure != "power":
        raise InputError("--power is the exponent of --measure power, which is not chosen")


def _run_photo(arguments: Namespace, request: PhotoRequest) -> None:
    results = ResultFolder(arguments.out, request) if arguments.out else None
    if results:
        results.check()
    found = segment_photo(request)
    if results:
        results.save(found)
        facts = found.facts
        say(
            f"Wrote {counted(facts['m'], 'proposal')} to {arguments.out} (model {facts['model']}, "
            f"lambda {facts['lambda']:.3g}). The first choice is "
            f"{proposal_name(facts['default'] + 1)}."
        )
    if arguments.drafts:
        folder, name = locate_photo(arguments.photo)
        drafts = Drafts(Project.open(folder, arguments.labels), arguments.class_name, redo=True)
        added = drafts.save(name, found)
        say("Added a draft." if added else "No draft: the mask is empty, or the photo is labelled.")
