"""A row of distances with its totals kept in registers, which numba cannot express."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

RUN = 16  # Points at a time. Longer runs waste more roots at the end of a row.
_VECTOR = ir.VectorType(ir.DoubleType(), RUN)


def _apply(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{RUN}f64")
    return builder.call(function, vectors)


def _repeated(builder: Any, value: Any) -> Any:
    zeros = ir.VectorType(ir.IntType(32), RUN)(None)
    single = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, zeros)


def _generate_run(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    points, i, start, rooted, row = arguments
    points_type, *_, row_type = signature.args
    points = context.make_array(points_type)(context, builder, points)
    row = context.make_array(row_type)(context, builder, row)

    def address(kind: Any, array: Any, *index: Any) -> Any:
        checked = context.enable_boundscheck
        return cgutils.get_item_pointer(context, builder, kind, array, index, boundscheck=checked)

    def run_address(kind: Any, array: Any, *leading: Any) -> Any:
        address(kind, array, *leading, builder.add(start, start.type(RUN - 1)))  # For its check.
        return builder.bitcast(address(kind, array, *leading, start), _VECTOR.as_pointer())

    totals = cgutils.alloca_once(builder, _VECTOR)
    builder.store(_VECTOR(None), totals)
    with cgutils.for_range(builder, builder.extract_value(points.shape, 0)) as feature:
        own = _repeated(builder, builder.load(address(points_type, points, feature.index, i)))
        others = builder.load(run_address(points_type, points, feature.index), align=8)
        gaps = builder.fsub(own, others)
        builder.store(_apply(builder, "fmuladd", gaps, gaps, builder.load(totals)), totals)
    with builder.if_then(rooted):
        builder.store(_apply(builder, "sqrt", builder.load(totals)), totals)
    builder.store(builder.load(totals), run_address(row_type, row), align=8)
    return context.get_dummy_value()


def _fill_run(_: Any, points: Any, i: Any, start: Any, rooted: Any, row: Any) -> Any:
    """Fill ``row[start : start + RUN]`` with the squared distances from point i, or their roots.

    numba would store the totals after every few features, and take the roots in a second pass.
    Here they stay in registers, and one run's roots are taken while the next one is summed.
    """
    if points.layout != "C" or row.layout != "C":
        return None  # numba then refuses to compile the call.
    return numba.void(points, numba.intp, numba.intp, numba.boolean, row), _generate_run


fill_run: Any = intrinsic(_fill_run)
