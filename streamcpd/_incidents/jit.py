"""How this package's kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic

from streamcpd._kernels.jit import kernel


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel that allocates nothing, and whose arithmetic keeps its order on any processor."""
    return kernel(function, fastmath=False, _nrt=False, **options)


def inlined(function: Callable[..., Any]) -> Any:
    """One that every point passes through, and that is pasted into its callers."""
    return compiled(function, forceinline=True)


@intrinsic
def _array_at(_: Any, address: Any, length: Any, dtype: Any) -> Any:
    kind = numba.types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        size = context.get_constant(
            numba.intp, context.get_abi_sizeof(context.get_data_type(dtype.dtype))
        )
        data = builder.inttoptr(arguments[0], array.data.type)
        context.populate_array(
            array, data=data, shape=[arguments[1]], strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind(numba.intp, numba.intp, dtype), generate


# In a kernel, ``array_at(address, length, dtype)``. Its owner must keep it alive and in its place.
array_at: Any = _array_at
