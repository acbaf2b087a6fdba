"""Room for a kernel to work in. Allocating it would cost as much as the work on a point."""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.window import CACHE_LINE

STACK_VALUES = 512  # Enough for two rows of the default window.


def _stack_row(_: Any, length: Any) -> Any:
    """At most ``STACK_VALUES`` unset floats, which are gone when the calling kernel returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_value_type(numba.float64), STACK_VALUES)
        room.align = CACHE_LINE
        row = context.make_array(signature.return_type)(context, builder)
        size = context.get_constant(numba.intp, 8)
        context.populate_array(
            row, data=room, shape=list(arguments), strides=[size], itemsize=size, meminfo=None
        )
        return row._getvalue()

    return numba.float64[::1](numba.intp), generate


stack_row: Any = intrinsic(_stack_row)


@inlined
def scratch_row(length: int) -> np.ndarray:
    """The same as ``stack_row``, of any length."""
    return stack_row(length) if length <= STACK_VALUES else empty_row(length)


@kernel
def empty_row(length: int) -> np.ndarray:
    """Unset floats that start on a cache line, and last as long as any array."""
    room = np.empty(length + 8)
    start = -np.int64(room.ctypes.data) % CACHE_LINE // 8
    return room[start : start + length]
