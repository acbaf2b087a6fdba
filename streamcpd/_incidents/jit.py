"""How this package's kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamcpd._kernels.jit import kernel

# numba notices edits to a kernel's own file, but not to the kernels and tables that it uses.
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def compiled(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and whose arithmetic keeps its order on any processor."""
    function.__qualname__ += f"_{_DIGEST}"
    return kernel(function, fastmath=False, _nrt=False)
