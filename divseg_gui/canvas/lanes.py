"""SIMD helpers for the canvas's kernels, on eight pixels at once.

They are written in LLVM IR, because the compiler does not vectorise such short loops.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8

_SHORT, _WORD = ir.IntType(16), ir.IntType(32)


@intrinsic
def add_scaled(_: Any, sums: Any, at: Any, values: Any, start: Any, factor: Any) -> Any:
    """Compute `sums[at:] += values[start:] * factor` on eight 16-bit values."""

    def generate(*call: Any) -> None:
        builder, arguments, vector = call[1], call[3], ir.VectorType(_SHORT, LANES)
        target, source = (_pointer(call, index, vector) for index in (0, 2))
        scaled = builder.mul(
            builder.load(source, align=2), _vector(builder, [arguments[4]] * LANES)
        )
        builder.store(builder.add(builder.load(target, align=2), scaled), target, align=2)

    return types.void(sums, at, values, start, factor), generate


@intrinsic
def blend_shades(_: Any, pixels: Any, at: Any, cover: Any, start: Any, table: Any, row: Any) -> Any:
    """Blend `table[row + (cover[start:] >> 8)]` over eight pixels from `at`."""

    def generate(*call: Any) -> None:
        builder = call[1]
        covers, shades = _pointer(call, 2, _SHORT), _pointer(call, 4, _WORD)
        values = (builder.load(builder.gep(covers, [_WORD(lane)])) for lane in range(LANES))
        indices = (builder.zext(builder.lshr(value, _SHORT(8)), _WORD) for value in values)
        _blend(call, [builder.load(builder.gep(shades, [index])) for index in indices])

    return types.void(pixels, at, cover, start, table, row), generate


@intrinsic
def blend_colour(_: Any, pixels: Any, at: Any, colour: Any) -> Any:
    """Blend one colour over eight pixels from `at`."""

    def generate(*call: Any) -> None:
        _blend(call, [call[3][2]] * LANES)

    return types.void(pixels, at, colour), generate


def _blend(call: Any, colours: list[Any]) -> None:
    builder, words = call[1], ir.VectorType(_WORD, LANES)
    shorts, target = ir.VectorType(_SHORT, 2 * LANES), _pointer(call, 0, words)

    def all_of(value: int) -> Any:
        return words([value] * LANES)

    over, under = _vector(builder, colours), builder.load(target, align=4)
    alpha = builder.lshr(over, all_of(24))
    rest = builder.sub(builder.sub(all_of(256), alpha), builder.lshr(alpha, all_of(7)))
    twice = builder.bitcast(builder.or_(rest, builder.shl(rest, all_of(16))), shorts)

    def dimmed(pairs: Any) -> Any:
        """Scale bytes 0 and 2 by 256 minus alpha, giving two 16-bit products."""
        both = builder.bitcast(builder.and_(pairs, all_of(0xFF00FF)), shorts)
        return builder.bitcast(builder.mul(both, twice), words)

    red_and_blue = builder.and_(builder.lshr(dimmed(under), all_of(8)), all_of(0xFF00FF))
    green = builder.and_(dimmed(builder.lshr(under, all_of(8))), all_of(0xFF00))
    total = builder.add(over, builder.or_(red_and_blue, green))
    builder.store(builder.or_(total, all_of(0xFF000000)), target, align=4)


def _pointer(call: Any, index: int, kind: Any) -> Any:
    """Return a pointer into the array argument at `index`, offset by the next argument."""
    context, builder, signature, arguments = call
    array = context.make_array(signature.args[index])(context, builder, arguments[index])
    return builder.bitcast(builder.gep(array.data, [arguments[index + 1]]), kind.as_pointer())


def _vector(builder: Any, values: list[Any]) -> Any:
    vector = ir.VectorType(values[0].type, len(values))(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _WORD(lane))
    return vector
