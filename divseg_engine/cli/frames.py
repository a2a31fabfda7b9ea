"""`divseg frames`: writes a video's frames as a folder of photos."""

from argparse import Namespace

from divseg_engine.cli.console import print_report, progress_bar
from divseg_engine.core.errors import InputError
from divseg_engine.imaging.video.frame_folder import write_frames
from divseg_engine.imaging.video.video import Video


def run(arguments: Namespace) -> int:
    if arguments.end is not None and arguments.end < arguments.start:
        raise InputError("--end lies before --start")
    with progress_bar("Reading the video") as progress:
        video = Video.read(arguments.video, progress)
    numbers = video.between(arguments.start, arguments.end, arguments.every)
    with progress_bar("Writing frames", logged=True) as progress:
        report, _ = write_frames(video, arguments.out, numbers, arguments.format, progress)
    print_report(report)
    return 0
