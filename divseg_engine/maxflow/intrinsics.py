"""LLVM intrinsics for what the kernels need and numba does not offer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Floats that `relax` treats at once. LLVM splits them to suit any processor.
LANES = 16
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
def relax(_: Any, planes: Any, pixels: Any, edges: Any, rate: Any) -> Any:
    """Move flow in `LANES` consecutive blocks of unchecked (excess, flow, capacity) planes.

    `pixels` and `edges` are tuples of places: a pair and its edge, or a 2 x 2 block and the first
    4 or 6 of `_BLOCK_EDGES`. The excesses stay in registers while each edge in turn does:

    new = clip(flow[edge] + rate * (excess[tail] - excess[head]), -+capacity[edge])
    excess[head] += new - flow[edge]
    excess[tail] -= new - flow[edge]
    flow[edge] = new
    """
    vector = ir.VectorType(ir.FloatType(), LANES)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        excess, flow, capacity = cgutils.unpack_tuple(builder, arguments[0])[:3]
        pixels, edges = (cgutils.unpack_tuple(builder, positions) for positions in arguments[1:3])
        rates = vector(None)
        for lane in range(LANES):
            rates = builder.insert_element(rates, arguments[3], ir.IntType(32)(lane))

        def at(plane: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(plane, [index]), vector.as_pointer())

        values = [builder.load(at(excess, pixel), align=4) for pixel in pixels]
        for edge, (tail, head) in zip(edges, _BLOCK_EDGES, strict=False):
            old, high = (builder.load(at(plane, edge), align=4) for plane in (flow, capacity))
            push = builder.fmul(rates, builder.fsub(values[tail], values[head]), flags=["contract"])
            new, low = builder.fadd(old, push, flags=["contract"]), builder.fneg(high)
            new = builder.select(builder.fcmp_ordered("<", new, high), new, high)
            new = builder.select(builder.fcmp_ordered(">", new, low), new, low)
            builder.store(new, at(flow, edge), align=4)
            moved = builder.fsub(new, old)
            values[head] = builder.fadd(values[head], moved)
            values[tail] = builder.fsub(values[tail], moved)
        for pixel, value in zip(pixels, values, strict=True):
            builder.store(value, at(excess, pixel), align=4)
        return context.get_dummy_value()

    return types.void(planes, pixels, edges, types.float32), generate
