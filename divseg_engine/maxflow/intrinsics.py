"""Two things that kernels need and that numba's Python cannot say."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Floats that `relax_lanes` treats at once. LLVM splits them to suit any processor.
LANES = 16


@intrinsic
def unchecked(_: Any, record: Any) -> Any:
    """A named tuple with each array replaced by a bare pointer to its first element.

    Pointers have no reference counts and no wrap-around of negative indices, which would
    otherwise dominate the inner loops. The kernel's caller keeps the arrays alive.
    """
    members = [types.CPointer(t.dtype) if isinstance(t, types.Array) else t for t in record]
    result = types.BaseTuple.from_types(members, record.instance_class)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = [
            context.make_array(t)(context, builder, value).data
            if isinstance(t, types.Array)
            else value
            for t, value in zip(record, cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        ]
        return context.make_tuple(builder, result, values)

    return result(record), generate


@intrinsic
def relax_lanes(_: Any, planes: Any, tail: Any, head: Any, edge: Any, rate: Any) -> Any:
    """For `LANES` consecutive edges of unchecked (surplus, flow, capacity) planes, do:

    new = clip(flow[edge] + rate * (surplus[tail] - surplus[head]), -+capacity[edge])
    surplus[head] += new - flow[edge]
    surplus[tail] -= new - flow[edge]
    flow[edge] = new
    """
    vector = ir.VectorType(ir.FloatType(), LANES)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        surplus, flow, capacity = cgutils.unpack_tuple(builder, arguments[0])[:3]
        tail, head, edge, rate = arguments[1:]
        places = [
            builder.bitcast(builder.gep(plane, [index]), vector.as_pointer())
            for plane, index in ((surplus, head), (surplus, tail), (flow, edge), (capacity, edge))
        ]
        at_head, at_tail, old, high = (builder.load(place, align=4) for place in places)
        rates = vector(None)
        for lane in range(LANES):
            rates = builder.insert_element(rates, rate, ir.IntType(32)(lane))

        new = builder.fadd(old, builder.fmul(rates, builder.fsub(at_tail, at_head)))
        low = builder.fneg(high)
        new = builder.select(builder.fcmp_ordered("<", new, high), new, high)
        new = builder.select(builder.fcmp_ordered(">", new, low), new, low)
        moved = builder.fsub(new, old)
        results = builder.fadd(at_head, moved), builder.fsub(at_tail, moved), new
        for value, place in zip(results, places, strict=False):
            builder.store(value, place, align=4)
        return context.get_dummy_value()

    return types.void(planes, types.intp, types.intp, types.intp, types.float32), generate
