"""Telling which packets of an H.264 stream hold only the second field of a frame.

FFmpeg does not say so without decoding. The syntax is that of ITU-T H.264, section 7.3.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

_START_CODE = re.compile(b"\0\0\1")
_SLICES, _SEQUENCE_PARAMETERS = (1, 5), 7  # types of NAL unit
_HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_SLICE_HEAD_BYTES, _PARAMETER_BYTES = 16, 1024  # These hold all that is read of each.


class FieldPairs:
    """Pairs the fields of an interlaced stream. It must see every packet, in decoding order."""

    def __init__(self, extradata: bytes) -> None:
        # The bits of a slice header before its field flag, from `frame_num` on. 0 if progressive.
        self._number_bits = 0
        # The frame number and parity of a first field that waits for its second.
        self._waiting: tuple[int, int] | None = None
        # MP4 and Matroska put a length before each unit. Other formats put a start code.
        self._length_bytes = 0
        if len(extradata) > 8 and extradata[0] == 1:
            self._length_bytes = (extradata[4] & 3) + 1
            extradata = len(extradata[8:]).to_bytes(4)[-self._length_bytes :] + extradata[8:]
        self.is_second_field(memoryview(extradata))

    def is_second_field(self, packet: memoryview) -> bool:
        field, first = None, self._waiting
        with suppress(ValueError):  # Damage is for the decoder to find.
            field = self._first_slice_field(packet)
        is_second = field is not None and first == (field[0], 1 - field[1])
        self._waiting = None if is_second else field
        return is_second

    def _first_slice_field(self, data: memoryview) -> tuple[int, int] | None:
        """Return the frame number and parity of the packet's field, or None for a whole frame."""
        for start in self._unit_starts(data):
            kind = int.from_bytes(data[start : start + 1]) & 31
            if kind == _SEQUENCE_PARAMETERS:
                self._number_bits = _number_bits(_BitReader(data[start + 1 :][:_PARAMETER_BYTES]))
            elif kind in _SLICES:
                if not self._number_bits:
                    return None
                bits = _BitReader(data[start + 1 :][:_SLICE_HEAD_BYTES])
                bits.skip_exp_golomb(3)  # first_mb_in_slice, slice_type, pic_parameter_set_id
                number, is_field = bits.read(self._number_bits), bits.read(1)
                return (number, bits.read(1)) if is_field else None
        return None

    def _unit_starts(self, data: memoryview) -> Iterator[int]:
        if not self._length_bytes:
            yield from (found.end() for found in _START_CODE.finditer(data))
            return
        at = 0
        while (start := at + self._length_bytes) < len(data):
            if not (length := int.from_bytes(data[at:start])):
                return
            yield start
            at = start + length


class _BitReader:
    """Reads the content of a NAL unit. Raises `ValueError` at its end."""

    def __init__(self, data: memoryview) -> None:
        content = bytes(data).replace(b"\0\0\3", b"\0\0")
        self._bits, self._at = f"{int.from_bytes(content):0{8 * len(content)}b}", 0

    def read(self, count: int) -> int:
        self._at += count
        return int(self._bits[self._at - count : self._at], 2)

    def exp_golomb(self) -> int:
        """Read an unsigned Exp-Golomb code."""
        zeros = self._bits.index("1", self._at) - self._at
        return self.read(2 * zeros + 1) - 1

    def skip_exp_golomb(self, count: int) -> None:
        for _ in range(count):
            self.exp_golomb()


def _number_bits(bits: _BitReader) -> int:
    """Return the bits of a slice header from `frame_num` to the field flag, or 0 if progressive.

    This reads a sequence parameter set as far as its `frame_mbs_only_flag`.
    """
    profile = bits.read(24) >> 16
    bits.exp_golomb()  # seq_parameter_set_id
    plane_bits = 0
    if profile in _HIGH_PROFILES:
        is_444 = bits.exp_golomb() == 3
        plane_bits = 2 * bits.read(1) if is_444 else 0
        bits.skip_exp_golomb(2)  # bit depths
        if bits.read(2) & 1:  # seq_scaling_matrix_present_flag
            for index in range(12 if is_444 else 8):
                if bits.read(1):
                    _skip_scaling_list(bits, 16 if index < 6 else 64)
    number_bits = bits.exp_golomb() + 4
    order_type = bits.exp_golomb()
    if order_type == 0:
        bits.exp_golomb()
    elif order_type == 1:
        bits.read(1)
        bits.skip_exp_golomb(2)
        bits.skip_exp_golomb(bits.exp_golomb())
    bits.exp_golomb()  # max_num_ref_frames
    bits.read(1)
    bits.skip_exp_golomb(2)  # width and height
    return 0 if bits.read(1) else plane_bits + number_bits


def _skip_scaling_list(bits: _BitReader, length: int) -> None:
    scale = 8
    for _ in range(length):
        code = bits.exp_golomb()
        scale = (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256
        if not scale:
            return
