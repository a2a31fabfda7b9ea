"""Opening a video file, without following any link or playlist in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.imaging.image_file import check_size

_AV_VERSION = int(av.__version__.partition(".")[0])
# FFmpeg gets the open file and no protocol, so a playlist reaches neither a server nor a file.
_OPTIONS = {"protocol_whitelist": "none"}
# By default, a transport stream ends at any damage that is longer than 64 kB.
_OPTIONS["resync_size"] = str(2**31 - 1)
# Before version 19, PyAV refuses a file whose tags are not UTF-8, unless it gets this argument.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if _AV_VERSION < 19 else {}
# FFmpeg would render these text formats as a video of a terminal.
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}
_STILLS = Disposition.attached_pic | Disposition.still_image | Disposition.timed_thumbnails
_HEAD_BYTES = 512
_PLAYLISTS = (b"#EXTM3U", b"ffconcat", b"[playlist]", b"<MPD")


@contextmanager
def open_video(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
    """Yield the container and its largest video stream. Raises `InputError` if it has none."""
    reachable = long_path(path)
    try:
        if reachable.exists() and not reachable.is_file():  # opening a pipe would wait for ever
            raise InputError(f"{path}: not a file")
        file = reachable.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    with file:
        head = b"?"
        try:
            head = file.peek(_HEAD_BYTES)[:_HEAD_BYTES]
            container = av.open(file, "r", container_options=_OPTIONS, **_ANY_TAGS)
        except (av.FFmpegError, OSError) as error:  # also a seek to where a damaged header points
            raise InputError(f"{path}: {_why_unreadable(head)}") from error
        with container:
            yield container, _main_video(container, path)


def _why_unreadable(head: bytes) -> str:
    if not head:
        return "the file is empty"
    if any(mark in head for mark in _PLAYLISTS):
        return (
            "this is a playlist, which holds no video itself. Open one of the files that it lists"
        )
    if head[4:8] in (b"ftyp", b"mdat", b"wide"):
        return (
            "the video's index is missing or damaged, as when a recording or a copy is cut off. "
            "No frame can be read without it"
        )
    return "not a video file, or a damaged one"


def _main_video(container: InputContainer, path: Path) -> VideoStream:
    if container.format.name in _TEXT_FORMATS:
        raise InputError(f"{path}: not a video file")
    moving = [each for each in container.streams.video if not each.disposition & _STILLS]
    if not moving:
        raise InputError(
            f"{path}: it holds no video{', only sound' * bool(container.streams.audio)}"
        )
    readable = [each for each in moving if each.codec_context is not None]
    if not readable:
        raise InputError(f"{path}: its video's codec is unknown, or its header is cut off")
    stream = max(readable, key=_pixels)
    if _pixels(stream):  # Some files give their size only with the first frame.
        check_size(str(path), stream.codec_context.width, stream.codec_context.height)
    return stream


def _pixels(stream: VideoStream) -> int:
    return stream.codec_context.width * stream.codec_context.height
