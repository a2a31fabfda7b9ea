"""H.264 in which each field is a picture of its own, which no encoder in PyAV writes.

Macroblocks are uncompressed (I_PCM), so the stream takes only its headers.
"""

import re
from fractions import Fraction

import av
import numpy as np

WIDTH, HEIGHT = 64, 64
_GROUP = 10  # frames from one key frame to the next


def _code(value):
    return f"{value + 1:b}".zfill(2 * (value + 1).bit_length() - 1)


def _unit(header, bits):
    bits += "1" + "0" * (-(len(bits) + 1) % 8)
    content = int(bits, 2).to_bytes(len(bits) // 8)
    return b"\0\0\0\1" + bytes([header]) + re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", content)


def _parameter_sets():
    timing = "1" + "0000" + "1" + f"{1:032b}{50:032b}" + "1" + "0000"
    size = _code(WIDTH // 16 - 1) + _code(HEIGHT // 32 - 1)
    sequence = f"{77:08b}{0:08b}{30:08b}" + "11" + _code(2) + _code(2) + "0" + size + "0010"
    return _unit(0x67, sequence + timing) + _unit(0x68, "11" + "00" + "111" + "000" + "111" + "000")


def _picture(greys, number, parity):
    """One field, or with a parity of None, a whole frame."""
    is_key = number % _GROUP == 0 and not parity
    bits = _code(0) + _code(7) + _code(0) + f"{number % _GROUP:04b}"
    bits += "0" if parity is None else f"1{parity}"
    bits += (_code(number // _GROUP) + "00" if is_key else "0") + _code(0)
    greys = greys if parity is None else greys[parity::2]
    for block in greys.reshape(-1, 16, WIDTH // 16, 16).swapaxes(1, 2).reshape(-1, 256):
        bits += _code(25)
        bits += "0" * (-len(bits) % 8) + "".join(f"{v:08b}" for v in [*block, *[128] * 128])
    return _parameter_sets() * is_key + _unit(0x65 if is_key else 0x61, bits), is_key


def field_film(path, count, whole=(), *, stamp_second_fields=True):
    """Frame n has the grey 20 + 5 n. Those in `whole` are coded as frames."""
    with path.open("wb") as file, av.open(file, "w") as container:
        stream = container.add_mux_stream("h264", rate=50, width=WIDTH, height=HEIGHT)
        for number in range(count):
            greys = np.full((HEIGHT, WIDTH), 20 + 5 * number)
            parts = [_picture(greys, number, p) for p in ([None] if number in whole else [0, 1])]
            if not stamp_second_fields:
                parts = [(b"".join(data for data, _ in parts), parts[0][1])]
            for half, (data, is_key) in enumerate(parts):
                packet = av.Packet(data)
                packet.stream, packet.time_base = stream, Fraction(1, 50)
                packet.pts = packet.dts = 2 * number + half
                packet.duration, packet.is_keyframe = 2 // len(parts), is_key
                container.mux(packet)
    return path
