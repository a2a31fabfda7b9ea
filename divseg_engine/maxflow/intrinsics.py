"""LLVM intrinsics for what the kernels need and numba does not offer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The 16-bit values that `relax` treats at once. LLVM splits them to suit any processor.
LANES = 32
# Keeps a step from being compiled again for each width of integer.
as_index: Callable[[Any], Any] = np.intp


@intrinsic
def unchecked(_: Any, record: Any) -> Any:
    """Return the named tuple with each array replaced by a bare pointer to its first element.

    Pointers have no reference counts and no wrap-around of negative indices, which would
    otherwise dominate the inner loops. The kernel's caller keeps the arrays alive.
    """

    def bare(kind: Any) -> Any:
        if isinstance(kind, types.BaseNamedTuple):
            return types.BaseTuple.from_types([bare(each) for each in kind], kind.instance_class)
        return types.CPointer(kind.dtype) if isinstance(kind, types.Array) else kind

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def strip(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.BaseNamedTuple):
                members = map(strip, kind, cgutils.unpack_tuple(builder, value))
                return context.make_tuple(builder, bare(kind), list(members))
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            return value

        return strip(record, arguments[0])

    return bare(record)(record), generate


@intrinsic
def pointer_to(_: Any, start: Any, kind: Any) -> Any:
    """Reinterpret an unchecked array as numbers of another type."""
    result = types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(start, kind), generate


@intrinsic
def read_shared(_: Any, counters: Any, index: Any) -> Any:
    """Load an int64 that other threads change, with acquire ordering."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        position = builder.gep(arguments[0], [arguments[1]])
        return builder.load_atomic(position, "acquire", 8)

    return types.int64(counters, types.intp), generate


@intrinsic
def advance_shared(_: Any, counters: Any, index: Any, old: Any) -> Any:
    """Add 1 to an unchecked int64 if it is still `old`, and say whether it was."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        counters, index, old = arguments
        new = builder.add(old, old.type(1))
        outcome = builder.cmpxchg(builder.gep(counters, [index]), old, new, "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(counters, types.intp, types.int64), generate


@intrinsic
def pause(_: Any) -> Any:
    """Tell the processor that this thread spins, so that it favours the other hyperthread."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if builder.module.triple.startswith("x86_64"):
            nothing = ir.FunctionType(ir.VoidType(), [])
            hint = cgutils.get_or_insert_function(builder.module, nothing, "llvm.x86.sse2.pause")
            builder.call(hint, [])
        return context.get_dummy_value()

    return types.void(), generate


# Among a block's upper left, upper right, lower left and lower right pixels.
_BLOCK_EDGES = ((0, 1), (2, 3), (0, 2), (1, 3), (0, 3), (1, 2))


@intrinsic
def relax(_: Any, planes: Any, pixels: Any, edges: Any, damping: Any) -> Any:
    """Move flow in `LANES` consecutive blocks of unchecked int16 (excess, flow, capacity) planes.

    `pixels` and `edges` are tuples of places: a pair and its edge, or a 2 x 2 block and the first
    4 or 6 of `_BLOCK_EDGES`. `damping` is a (share, dither) pair. The excesses stay in registers
    while each edge in turn does this, with sums that saturate:

    gap = excess[tail] - excess[head]
    new = clip(flow[edge] + gap - ((gap + dither) * share >> 16), -+capacity[edge])
    excess[head] += new - flow[edge]
    excess[tail] -= new - flow[edge]
    flow[edge] = new
    """
    vector, wide = (ir.VectorType(ir.IntType(bits), LANES) for bits in (16, 32))

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        planes, pixels, edges, damping = (cgutils.unpack_tuple(builder, each) for each in arguments)
        excess, flow, capacity = planes[:3]

        def at(plane: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(plane, [index]), vector.as_pointer())

        def repeated(value: Any) -> Any:
            first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, wide(None))

        def call(name: str, *operands: Any) -> Any:
            kind, name = ir.FunctionType(vector, [vector, vector]), f"llvm.{name}.v{LANES}i16"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), operands
            )

        share, dither = map(repeated, damping)
        values = [builder.load(at(excess, pixel), align=2) for pixel in pixels]
        for edge, (tail, head) in zip(edges, _BLOCK_EDGES, strict=False):
            old, high = (builder.load(at(plane, edge), align=2) for plane in (flow, capacity))
            gap = call("ssub.sat", values[tail], values[head])
            factors = (builder.sext(each, wide) for each in (call("sadd.sat", gap, dither), share))
            held = builder.trunc(builder.ashr(builder.mul(*factors), wide([16] * LANES)), vector)
            new = call("sadd.sat", old, builder.sub(gap, held))
            new = call("smax", call("smin", new, high), builder.sub(vector(None), high))
            builder.store(new, at(flow, edge), align=2)
            moved = builder.sub(new, old)
            values[head] = builder.add(values[head], moved)
            values[tail] = builder.sub(values[tail], moved)
        for pixel, value in zip(pixels, values, strict=True):
            builder.store(value, at(excess, pixel), align=2)
        return context.get_dummy_value()

    return types.void(planes, pixels, edges, damping), generate
