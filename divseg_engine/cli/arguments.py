"""The commands' options and their help."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.formats import catalogue
from divseg_engine.formats.catalogue import EXPORT_FORMATS, FORMATS, IMPORT_FORMATS
from divseg_engine.imaging.clips import FRAME_KINDS, parse_time
from divseg_engine.models import registry
from divseg_engine.project.labels.classes import DEFAULT_CLASS
from divseg_engine.segment import options

_ABOUT = """\
Scribble on a photo, pick from diverse nested masks, export a dataset.

With no command, divseg opens its window, on the photo, folder or video if one is named.
The commands need no display. `divseg COMMAND --help` explains each."""
_SEGMENT_EXAMPLES = """\
examples:
  divseg segment cat.jpg --scribbles strokes.png --out result
  divseg segment cat.jpg --box 40,25,410,300 -m 3 --out result
  divseg segment photos --probability maps --drafts --class cat"""
_MAX_JOBS = 1024
_MAX_NEXT_PHOTOS = 1000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')} (see {self.prog} --help)")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the parsed arguments, or raise `InputError` for a wrong option."""
    from importlib.metadata import version  # It is slow to load, so it is imported late.

    parser = _Parser(
        "divseg",
        "divseg [PHOTO | FOLDER | VIDEO]\n       divseg COMMAND ...",
        _ABOUT,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"divseg {version('divseg')}")
    commands = parser.add_subparsers(
        title="commands", prog="divseg", dest="command", metavar="COMMAND", required=True
    )
    for name, (_, about, add_options) in COMMANDS.items():
        description = f"{about.capitalize()}."
        layout = argparse.RawDescriptionHelpFormatter
        add_options(
            commands.add_parser(name, help=about, description=description, formatter_class=layout)
        )
    return parser.parse_args(_with_joined_coordinates(list(argv)))


def _segment(parser: argparse.ArgumentParser) -> None:
    parser.usage = "divseg segment PHOTO|FOLDER [--scribbles PATH] [options] --out DIR"
    parser.epilog = _SEGMENT_EXAMPLES
    parser.add_argument("photo", type=_path, metavar="PHOTO|FOLDER", help="what to segment")
    add = parser.add_argument_group(
        "what marks the object", "One is enough. For a FOLDER, each PATH is a folder of files."
    ).add_argument
    add("--scribbles", **_PATH, help="values 0, 1, 2; or green for object and red for background")
    add("--box", type=_coordinates(4), metavar="X0,Y0,X1,Y1", help="a box around the object")
    add("--click", type=_coordinates(2), action="append", metavar="X,Y", help="a point on it")
    add("--probability", **_PATH, help="a network's map or logits: PNG, TIFF or .npy")
    add("--class-index", type=int, metavar="N", help="which class of the map, counted from 0")
    add("--previous", **_PATH, help="a mask to correct")
    add = parser.add_argument_group(
        "how the photo is shown (default: as in the window)"
    ).add_argument
    add(
        "--bands", type=_bands, metavar="R,G,B", help="three bands or one, counted from 1; 0 is off"
    )
    add("--auto-levels", action=argparse.BooleanOptionalAction, help="stretch the range")
    for name in ("--brightness", "--contrast"):
        add(name, type=_number(float, -1, 1), metavar="X", help="from -1 to 1")
    _proposal_options(parser.add_argument_group("proposals").add_argument)
    add = parser.add_argument_group("results").add_argument
    add("--out", **_DIR, help="gets proposal-1.png ..., proposals.json and gallery.png")
    add("--drafts", action="store_true", help="add the first choice to the labels, for review")
    add("--class", **_CLASS, help="the drafts' class (default: %(default)s)")
    add("--labels", **_LABELS)
    add = parser.add_argument_group("for a FOLDER").add_argument
    _worker_options(add)
    add("--redo", action="store_true", help="also segment the photos that have their results")


def _suggest(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A class needs a few accepted objects, or a name that the detector knows\n"
        "(see `divseg model download detector`). Review the drafts in the window."
    )
    add = _folder_arguments(parser, "the folder of photos")
    add("--class", **_CLASSES, help="draft only these. One that the detector knows is added")
    add(
        "--detector",
        type=_path,
        metavar="FILE.onnx",
        help="use your own network, as Ultralytics or RF-DETR exports it",
    )
    add(
        "--every-pixel",
        action="store_true",
        help="learn from the finished scenes, and cover each photo with no gap and no overlap",
    )
    _model_option(add)
    _worker_options(add)
    add("--redo", action="store_true", help="also draft the photos whose drafts are up to date")


def _check(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It changes no file of the project. A stopped run resumes."
    add = _folder_arguments(parser, "the folder of labelled photos")
    add("--json", type=_path, metavar="FILE", help="write all findings to this file")
    _model_option(add)
    _worker_options(add)


def _refine(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A stopped run resumes. `divseg undo` takes a run back."
    add = _folder_arguments(parser, "the folder of labelled photos")
    add("--class", **_CLASSES, help="only these")
    add("--dry-run", action="store_true", help="say what would be redrawn, and change nothing")
    _model_option(add)
    _worker_options(add)


def _folder_arguments(parser: argparse.ArgumentParser, about: str) -> Callable[..., object]:
    """Add a project's folder and the place of its labels. Return the function that adds more."""
    parser.add_argument("folder", type=_path, metavar="FOLDER", help=about)
    parser.add_argument("--labels", **_LABELS)
    return parser.add_argument


def _worker_options(add: Callable[..., object]) -> None:
    add(
        "--jobs",
        type=_number(int, 1, _MAX_JOBS),
        metavar="N",
        help="processes (default: as many as the cores and the memory allow)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _bands(text: str) -> tuple[int | None, ...]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) not in (1, 3) or not all(map(str.isdecimal, parts)) or not any(map(int, parts)):
        raise argparse.ArgumentTypeError(f"{text!r} is not one band or three, counted from 1")
    return tuple(int(part) - 1 if int(part) else None for part in parts)


def _proposal_options(add: Callable[..., object]) -> None:
    add(
        "-m",
        type=_number(int, 1, options.MAX_PROPOSALS),
        default=options.DEFAULT_PROPOSALS,
        help=f"how many, from 1 to {options.MAX_PROPOSALS} (default: %(default)s)",
    )
    add(
        "--lambda",
        dest="lam",
        type=_number(float, 0, options.MAX_LAMBDA),
        metavar="L",
        help=f"weight of diversity, up to {options.MAX_LAMBDA:g} (default: chosen for the photo)",
    )
    add(
        "--spread",
        type=_number(float, 0, options.MAX_SPREAD),
        default=1.0,
        metavar="S",
        help="multiplies the chosen lambda (default: %(default)g)",
    )
    add("--measure", choices=options.MEASURES, default="hamming", help="(default: %(default)s)")
    add(
        "--power",
        type=_number(float, 1, options.MAX_POWER),
        metavar="P",
        help=f"exponent of the power measure (default: {options.DEFAULT_POWER:g})",
    )
    _model_option(add)


def _model_option(add: Callable[..., object]) -> None:
    add(
        "--model",
        choices=registry.names(),
        default=registry.AUTO,
        help="(default: auto, the best one that is installed)",
    )


def _next(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It prints one path within the folder per line, and changes no file."
    add = _folder_arguments(parser, "the folder of photos")
    count = _number(int, 1, _MAX_NEXT_PHOTOS)
    add("-n", dest="count", type=count, default=1, metavar="N", help="how many photos (default: 1)")
    _model_option(add)


def _prepare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "DIVSEG_CACHE_GB sets the cache's size, and DIVSEG_CACHE its folder."
    _model_option(_folder_arguments(parser, "the folder of photos"))


def _track(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It resumes where it stopped. After a correction, run it again."
    _model_option(_folder_arguments(parser, "the folder of frames"))


def _resolve(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With no option it lists what is wrong. Each file that it changes is backed up."
    add = _folder_arguments(parser, "the folder of photos")
    add("--merge", action="store_true", help="merge the versions that a sync service or git left")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--keep-labels", action="store_true", help="a changed photo keeps its labels")
    either("--drop-labels", action="store_true", help="a changed photo starts again with none")
    add("--photo", type=Path, action="append", metavar="NAME", help="only this photo of the folder")


def _undo(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It takes back an import, or a run of suggest, track, refine, segment --drafts or\n"
        "resolve. Later work stays. Run it again to take back the change before that one."
    )
    _folder_arguments(parser, "the folder of photos")


def _model(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    download = actions.add_parser("download", help="download a model's files")
    download.add_argument(
        "name",
        nargs="?",
        choices=[*registry.names(), registry.DETECTOR],
        help="the model (default: the best one for proposals)",
    )
    download.add_argument(
        "--from", dest="source", **_DIR, help="use the makers' files in a folder, and no network"
    )
    actions.add_parser("status", help="show the models, the cache and the device")


def _import(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "what --from names, also inside a zip archive:\n" + "\n".join(
        f"  {name:14}{FORMATS[name].source}" for name in IMPORT_FORMATS
    )
    add = _folder_arguments(parser, "the folder that holds the photos")
    add("--from", dest="source", **_PATH, help="a folder, file or zip archive (default: FOLDER)")
    add("--format", choices=IMPORT_FORMATS, default="", help="(default: told from the files)")
    add("--boxes", action="store_true", help="outline each box with a model, as a draft")
    _model_option(add)
    add("--dry-run", action="store_true", help="say what would be imported, and write nothing")
    add("--undo", action="store_true", help="take the last import back, and keep later work")
    add("--class", **_CLASS, help="for objects that name no class (default: %(default)s)")
    add("--classes", type=_path, metavar="FILE", help="voc, yolo, png: names for class numbers")
    add("--instances", action="store_true", help="png: each value is an object, not a class")
    add("--tracks", action="store_true", help="png, labelme: each value or group is a track")
    add(
        "--first-frame",
        type=_number(int, 0, 10**9),
        metavar="N",
        help="cvat: the number in the file name of the video's first frame",
    )
    add("--background", default="", metavar="V", help="voc, png: a value, #rrggbb or none")
    add("--encoding", default="", metavar="NAME", help="of text that is not UTF-8, such as gbk")
    add("--with-photos", action="store_true", help="copy in the photos that FOLDER lacks")
    add("--as-is", action="store_true", help="go by names alone, and import what looks wrong")
    add("--done", action="store_true", help="mark the photos done, also those with no object")
    add(
        "--on-conflict",
        choices=catalogue.CONFLICT_CHOICES,
        default="",
        help="where an object differs: keep the project's, replace it, or have both",
    )


def _export(parser: argparse.ArgumentParser) -> None:
    lines = ["formats, with their styles (the first is the default):"]
    for name in EXPORT_FORMATS:
        kind = FORMATS[name]
        lines += [f"  {name:9}{kind.about}"]
        lines += [f"{'':13}{style:13}{about}" for style, about in kind.styles.items()]
    parser.epilog = "\n".join(lines)
    splitting = ", ".join(name for name, kind in FORMATS.items() if kind.val_share)
    add = _folder_arguments(parser, "the folder of labelled photos")
    add("--format", choices=EXPORT_FORMATS, required=True)
    add("--out", **_DIR, required=True, help="where the dataset goes")
    add("--style", default="", help="one of the format's styles, as listed below")
    add(
        "--val",
        type=_number(float, 0, catalogue.MAX_VAL_SHARE),
        metavar="SHARE",
        help="share for validation (default: that of the last export, or "
        f"{catalogue.USUAL_VAL_SHARE}, for {splitting}; else 0)",
    )
    add(
        "--test",
        type=_number(float, 0, catalogue.MAX_VAL_SHARE),
        metavar="SHARE",
        help="share for testing (default: that of the last export, or 0)",
    )
    add("--class", **_CLASSES, help="only these")
    add(
        "--simplify",
        type=_number(float, 0, catalogue.MAX_SIMPLIFY),
        default=0,
        metavar="PIXELS",
        help="polygons get fewer points, and stay this near to the outline",
    )
    add("--pixel-size", metavar="SIZE", help="csv: such as 0.65um (default: what each file states)")
    add("--seed", type=int, metavar="N", help="another one draws a new split (default: the last)")
    add(
        "--keep-split",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="photos keep the subset of their folder, import or last export (the default)",
    )
    add("--only-done", action="store_true", help="leave out photos that are not marked done")
    add("--with-drafts", action="store_true", help="drafts too; in COCO each has a score")
    add("--with-incomplete", action="store_true", help="also photos known to lack an object")
    add("--split-clips", action="store_true", help="split a clip's frames and near copies too")
    add("--allow-fewer", action="store_true", help="go on though many photos are gone or unusable")
    add("--dry-run", action="store_true", help="say what would be exported, and write nothing")
    add("--keep-metadata", action="store_true", help="photos keep GPS positions, names and so on")
    add(
        "--8-bit", dest="eight_bit", action="store_true", help="convert 16-bit and many-band photos"
    )


def _frames(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A TIME is in seconds, or as 1:15.5. A stopped run resumes."
    add = parser.add_argument
    add("video", type=_path, metavar="VIDEO", help="the video file")
    add("--out", type=_path, metavar="FOLDER", required=True, help="where the frames go")
    add("--every", type=_number(int, 1, 10**6), default=1, metavar="N", help="take each Nth frame")
    add("--start", type=_time, default=0.0, metavar="TIME", help="leave out the frames before")
    add("--end", type=_time, metavar="TIME", help="leave out the frames after")
    add("--format", choices=FRAME_KINDS, default=FRAME_KINDS[0], help="(default: %(default)s)")


def _time(text: str) -> float:
    try:
        return parse_time(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


class Command(NamedTuple):
    # The module in `cli` with `run(arguments) -> status`. It is imported only for this command.
    module: str
    about: str
    add_options: Callable[[argparse.ArgumentParser], None]


COMMANDS = {
    "segment": Command("segment", "propose masks for a photo, or for a folder of photos", _segment),
    "frames": Command("frames", "write a video's frames as a folder of photos", _frames),
    "track": Command("track", "carry accepted objects through the frames, as drafts", _track),
    "suggest": Command("suggest", "draft objects, from examples or by a detector", _suggest),
    "next": Command("next_photos", "name the photos that would teach Suggest most", _next),
    "check": Command("check", "list likely mistakes in the labels, the likeliest first", _check),
    "refine": Command("refine", "redraw rough masks, with no stroke", _refine),
    "prepare": Command("prepare", "compute the photos' features ahead of time", _prepare),
    "model": Command("model", "download a model, or list the installed ones", _model),
    "import": Command("importing", "add another tool's labels to a folder of photos", _import),
    "export": Command(
        "exporting", "write a folder's labels as a dataset, or measure them", _export
    ),
    "resolve": Command("resolve", "settle sync conflicts, and photos that have changed", _resolve),
    "undo": Command("undo", "take back the last change that a command made to a folder", _undo),
}


def _path(text: str) -> Path:
    if not text:  # An unset shell variable must not mean the current folder.
        raise argparse.ArgumentTypeError("the path is empty")
    return long_path(Path(text))


_PATH: dict[str, Any] = {"type": _path, "metavar": "PATH"}
_DIR: dict[str, Any] = {"type": _path, "metavar": "DIR"}
_LABELS: dict[str, Any] = _DIR | {"help": "keep the labels here, for a folder that is read-only"}
_CLASS: dict[str, Any] = {"dest": "class_name", "default": DEFAULT_CLASS, "metavar": "NAME"}
_CLASSES: dict[str, Any] = {
    "dest": "class_names",
    "action": "extend",
    "nargs": "+",
    "metavar": "NAME",
}


def _number(kind: type, low: float, high: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        with suppress(ValueError):
            if low <= (value := kind(text)) <= high:
                return value
        whole = "whole " if kind is int else ""
        raise argparse.ArgumentTypeError(f"{text!r} is no {whole}number from {low:g} to {high:g}")

    return convert


def _coordinates(count: int) -> Callable[[str], tuple[int, ...]]:
    def convert(text: str) -> tuple[int, ...]:
        with suppress(ValueError, OverflowError):
            numbers = tuple(math.floor(float(part)) for part in re.split(r"[,\s]+", text.strip()))
            if len(numbers) == count:
                return numbers
        raise argparse.ArgumentTypeError(f"{text!r} is not {count} numbers with commas between")

    return convert


def _with_joined_coordinates(argv: list[str]) -> list[str]:
    """Join the numbers after `--box` and `--click`, so that spaces and minus signs work."""
    for flag, count in (("--box", 4), ("--click", 2)):
        while flag in argv[:-1]:
            at = argv.index(flag)
            words = argv[at + 1 : at + 1 + count]
            if not all(re.fullmatch(r"-?[\d.]+,?", word) for word in words):
                words = words[:1]
            argv[at : at + 1 + len(words)] = [f"{flag}={' '.join(words)}"]
    return argv
