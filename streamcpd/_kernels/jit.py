"""How kernels are compiled and cached."""

import functools
import gc
import hashlib
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.types import unliteral

from streamcpd._kernels.cache import read_only_cache

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": True,
}
# In these packages Python never calls a private kernel, so none needs the code to be called so.
_MONITORS = tuple(f"streamcpd._{name}" for name in ("kernels", "ledger", "views", "stream."))
_CONFIG: Any = numba.config
_USUAL_LEVEL = _CONFIG.OPT
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (streamcpd\.[\w.]+) import ([a-z_, ]*)", re.MULTILINE)


@functools.cache
def _digest(module: str) -> str:
    """Of a module and all that it imports: numba notices edits to a kernel's own file alone."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    if not path.is_file():
        return ""
    source = path.read_text("utf-8")
    digest = hashlib.sha256(source.encode())
    for origin, names in _IMPORT.findall(source):
        is_package = _ROOT.joinpath(*origin.split(".")).is_dir()
        modules = [f"{origin}.{name}" for name in names.split(", ")] if is_package else [origin]
        digest.update("".join(map(_digest, modules)).encode())
    return digest.hexdigest()[:8]


def kernel(function: Callable[..., Any], is_cold: bool = False, **options: Any) -> Any:
    """Compile on first use, release the GIL, and cache wherever a directory can be written."""
    function.__qualname__ += f"_{_digest(function.__module__)}"
    if getattr(numba.config, "BOUNDSCHECK", None):  # Nor does numba notice this setting.
        function.__qualname__ += "_checked"
    if function.__name__.startswith("_") and function.__module__.startswith(_MONITORS):
        options["no_cpython_wrapper"] = True
    compiled: Any = numba.njit(function, **(_OPTIONS | options))
    # numba would compile a kernel anew for each constant that another kernel passes to it.
    template = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template([*map(unliteral, types)], named)
    compiled.compile = _sooner(compiled.compile, is_cold)
    if (cache := read_only_cache(function)) is not None:
        compiled._cache = cache
        return compiled
    try:
        compiled.enable_caching()
    except RuntimeError:
        warnings.warn(
            "streamcpd compiles at every start: set NUMBA_CACHE_DIR to a writable directory",
            stacklevel=1,
        )
    return compiled


def _sooner(compile_for: Callable[[Any], Any], is_cold: bool) -> Callable[[Any], Any]:
    """Searching the compiler's objects for garbage would take a quarter of its time."""

    def paused(types: Any) -> Any:
        was_collecting = gc.isenabled()
        level = _CONFIG.OPT
        gc.disable()
        _CONFIG.OPT = type(level)(1) if is_cold else _USUAL_LEVEL
        try:
            return compile_for(types)
        finally:
            _CONFIG.OPT = level
            if was_collecting:
                gc.enable()

    return paused


@functools.cache
def called_directly(compiled: Any) -> Callable[[int], int]:
    """A kernel of one whole number, without numba's search for the version that fits the types."""
    return compiled.compile((numba.int64,))


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel that is pasted into its caller.

    numba optimises a callee again at every level above it, so a flat call tree compiles sooner.
    """
    return kernel(function, inline="always")


def merged(function: Callable[..., Any]) -> Any:
    """A kernel that is compiled once, and then pasted into each of its callers by LLVM."""
    return kernel(function, forceinline=True)


def exact(function: Callable[..., Any]) -> Any:
    """A kernel whose arithmetic keeps its order, for figures that end up in an event.

    Other kernels' last bits depend on the processor, and on whether they came from the cache.
    """
    return kernel(function, fastmath=False)


def cold(function: Callable[..., Any]) -> Any:
    """An ``exact`` kernel that runs seldom, or only calls others, and so is lightly optimised.

    numba would otherwise spend long on optimising again all that it calls.
    """
    return kernel(function, is_cold=True, fastmath=False)


def leaf(function: Callable[..., Any]) -> Any:
    """An ``exact`` kernel that is also ``uncounted``."""
    return kernel(function, fastmath=False, _nrt=False)


def merged_uncounted(function: Callable[..., Any]) -> Any:
    return kernel(function, _nrt=False, forceinline=True)


def merged_leaf(function: Callable[..., Any]) -> Any:
    return kernel(function, fastmath=False, _nrt=False, forceinline=True)


def uncounted(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so need not count references to its arrays.

    Counting them took a third of the time a point.
    """
    return kernel(function, _nrt=False)
