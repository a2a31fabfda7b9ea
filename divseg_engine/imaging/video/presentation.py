"""Converting a decoded frame to upright sRGB pixels, as a player shows them."""

from dataclasses import dataclass

import numpy as np
from av.filter import Graph
from av.sidedata.sidedata import SideDataContainer
from av.video.frame import VideoFrame, supported_np_pix_fmts
from av.video.reformatter import Colorspace, Interpolation
from av.video.stream import VideoStream
from PIL import Image

from divseg_engine.imaging.colour_spaces import srgb_conversion
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.image_file import upright
from divseg_engine.imaging.tone_mapping import ToneMapper
from divseg_engine.imaging.value_range import Range

_SCALING = Interpolation.BICUBIC | Interpolation.FULL_CHR_H_INT | Interpolation.ACCURATE_RND
# Code points of ITU-T H.273.
_UNTAGGED_MATRICES, _BT2020_MATRICES = (2, 3), (9, 10)
_UNTAGGED, _BT2020 = 2, 9
_WIDE_PRIMARIES, _HDR_CURVES = (9, 11, 12), (16, 18)
_WIDEST_SD, _TALLEST_SD = 1279, 576
_PIXEL_ASPECTS = (0.2, 5.0)  # width over height. Anything else is a damaged header.
_ASPECT_TOLERANCE = 0.02
# The EXIF orientation, by whether the sides swap, and whether x and y then run backwards.
_ORIENTATIONS = (1, 4, 2, 3, 5, 8, 6, 7)


@dataclass(frozen=True)
class Presentation:
    """The size, orientation and value range with which a video's frames are shown."""

    # As stored, and then with square pixels. Both are (width, height), before any rotation.
    stored: tuple[int, int]
    size: tuple[int, int]
    orientation: int  # as in EXIF
    # For a video of raw sensor data, the values that become black and white.
    span: Range | None = None

    @classmethod
    def of(cls, frame: VideoFrame, stream: VideoStream) -> "Presentation":
        """Return the presentation of a video from its first frame."""
        aspect = float(stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1)
        aspect = aspect if _PIXEL_ASPECTS[0] <= aspect <= _PIXEL_ASPECTS[1] else 1
        size = max(1, round(frame.width * aspect)), frame.height
        return cls((frame.width, frame.height), size, _orientation(frame) or 1)

    def pixels(self, frame: VideoFrame) -> np.ndarray:
        """Return (H, W, 3) uint8 pixels. Any thread may call this."""
        orientation, space = _orientation(frame) or self.orientation, _colour_space(frame)
        matrix, (width, height) = _assumed_matrix(frame), self._size_for(frame)
        if frame.interlaced_frame and frame.height >= 4:
            frame = _deinterlaced(frame)
        if self.span and has_deep_samples(frame):
            levels = ToneMapper(deep_samples(frame), span=self.span).to_bytes(Display())
            frame = VideoFrame.from_ndarray(np.repeat(levels, 3 // levels.shape[2], 2), "rgb24")
        pixels = frame.reformat(
            width, height, "rgb24", src_colorspace=matrix, interpolation=_SCALING, threads=1
        ).to_ndarray()
        if convert := srgb_conversion(space, "RGB"):
            pixels = np.asarray(convert(Image.fromarray(pixels)))
        return upright(np.ascontiguousarray(pixels), orientation)

    def _size_for(self, frame: VideoFrame) -> tuple[int, int]:
        """Return the output size, which is the same for all frames with the first's aspect ratio.

        Recordings of video calls change their resolution as they go.
        """
        width, height = self.stored
        if abs(frame.width * height / (frame.height * width) - 1) < _ASPECT_TOLERANCE:
            return self.size
        return frame.width, frame.height


def has_deep_samples(frame: VideoFrame) -> bool:
    """Return whether a frame holds raw sensor data, which may fill little of its range."""
    layout = frame.format
    bits, is_grey = layout.components[0].bits, len(layout.components) <= 2
    is_deep = (bits > 8 and is_grey) or (bits >= 16 and layout.is_rgb)
    return is_deep and frame.color_trc not in _HDR_CURVES


def deep_samples(frame: VideoFrame) -> np.ndarray:
    """Return the (H, W, 1 or 3) samples of a frame that `has_deep_samples`."""
    if len(frame.format.components) > 2:
        return frame.to_ndarray(format="rgb48le", threads=1)
    name = frame.format.name if frame.format.name in supported_np_pix_fmts else "gray16le"
    return np.atleast_3d(frame.to_ndarray(format=name, threads=1))[..., :1]


def _orientation(frame: VideoFrame) -> int | None:
    """Return the EXIF orientation that is nearest to the frame's display matrix, if it has one."""
    # Not `frame.side_data`, whose cycle would keep the pixels until the garbage is collected.
    matrix = SideDataContainer(frame).get("DISPLAYMATRIX")  # type: ignore[call-arg]
    if matrix is None:
        return None
    # The point (p, q) goes to (a p + c q, b p + d q).
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    swaps = abs(b) > abs(a)
    across, down = (c, b) if swaps else (a, d)
    return _ORIENTATIONS[4 * swaps + 2 * (across < 0) + (down < 0)]


def _assumed_matrix(frame: VideoFrame) -> Colorspace | None:
    """Return the YUV matrix to use, or None to use the frame's own.

    For an untagged frame it follows from the size, as it does in players.
    """
    if frame.colorspace not in _UNTAGGED_MATRICES:
        return Colorspace.BT2020 if frame.colorspace in _BT2020_MATRICES else None
    if frame.color_primaries == _BT2020:
        return Colorspace.BT2020
    long, short = max(frame.width, frame.height), min(frame.width, frame.height)
    is_hd = long > _WIDEST_SD or short > _TALLEST_SD
    return Colorspace.ITU709 if is_hd else Colorspace.ITU601


def _colour_space(frame: VideoFrame) -> tuple[int, int] | None:
    """Return the primaries and the transfer curve, or None for video that is shown as sRGB."""
    primaries, curve = frame.color_primaries, frame.color_trc
    if primaries == _UNTAGGED and frame.colorspace in _BT2020_MATRICES:
        primaries = _BT2020
    is_special = primaries in _WIDE_PRIMARIES or curve in _HDR_CURVES
    return (primaries, curve) if is_special else None


def _deinterlaced(frame: VideoFrame) -> VideoFrame:
    """Deinterlace from the first field alone, so that the result depends on no other frame."""
    graph = Graph()
    source = graph.add(
        "buffer",
        video_size=f"{frame.width}x{frame.height}",
        pix_fmt=frame.format.name,
        time_base="1/25",
        pixel_aspect="1/1",
        colorspace=str(frame.colorspace),
        range=str(frame.color_range),
    )
    graph.link_nodes(source, graph.add("estdif", "mode=frame"), graph.add("buffersink"))
    graph.configure()
    graph.vpush(frame)
    graph.vpush(None)
    return graph.vpull()
