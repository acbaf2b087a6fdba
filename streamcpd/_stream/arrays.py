"""All the arrays of one stream: how the settings fill them, and how the loop finds them."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numba import carray

from streamcpd import _fitted
from streamcpd._distances import find_distance
from streamcpd._distances.base import VectorDistance
from streamcpd._fitted import FITTED
from streamcpd._kernels.arena import Arena, cube_at, matrix_at, start_of, table_at
from streamcpd._kernels.history import BLOCK, History
from streamcpd._kernels.jit import cold, merged
from streamcpd._kernels.sums import rebuild
from streamcpd._kernels.window import AS_GIVEN, CHANNEL, STATE, STORED, Window, new_window
from streamcpd._ledger.candidate import CANDIDATE
from streamcpd._ledger.ledger import (
    CHANGE,
    CHANGES_KEPT,
    EPOCHS,
    LEDGER,
    RUNS_AFTER,
    RUNS_BEFORE,
    RUNS_KEPT,
    SPANS,
    Ledger,
)
from streamcpd._ledger.routine import HABIT_BLOCKS
from streamcpd._settings import Settings
from streamcpd._views.coarse.blocks import COARSE_TRACK, COARSE_VIEW, CoarseView, set_coarse_gates
from streamcpd._views.narrow import NARROW_VIEW, set_narrow_gate
from streamcpd._views.size import SIZE_VIEW, SizeView, needed_sizes
from streamcpd._views.window.find import set_window_gate

ROWS, SEASONS_WORD, CONSTANTS = range(3)  # The table's entries for arrays outside the arena.
_SHORTEST_MOVE = 5  # Fewer points in a row are too often far out by chance, in heavy tails.
_TEMPLATE_VALUES = 2**14  # Larger streams are few, and their templates not worth keeping.


class Arrays(NamedTuple):
    window: Window
    history: History
    ledger: Ledger
    size: SizeView
    coarse: CoarseView
    narrow: np.ndarray  # One NARROW_VIEW.


_PARTS = {
    "window": Window,
    "history": History,
    "ledger": Ledger,
    "size": SizeView,
    "coarse": CoarseView,
}


def arrays_in(arena: Arena) -> Arrays:
    parts = [
        kind(*[arena[f"{part}.{field}"] for field in kind._fields])  # type: ignore[attr-defined]
        for part, kind in _PARTS.items()
    ]
    return Arrays(*parts, arena["narrow.state"])  # type: ignore[call-arg]


@merged
def arrays_at(address: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Arrays]:
    """The offered rows, what the season says of them, the fitted constants and the arrays."""
    table = table_at(address, 27)
    window = Window(
        carray(start_of(table, 3), table[3, 1], STATE),
        carray(start_of(table, 4), table[4, 1], CHANNEL),
        carray(start_of(table, 5), table[5, 1], CHANNEL),
        matrix_at(table, 6, np.float64),
        matrix_at(table, 7, np.float32),
        matrix_at(table, 8, np.float64),
        matrix_at(table, 9, np.float64),
        cube_at(table, 10, np.float64),
    )
    history = History(
        matrix_at(table, 11, np.float64),
        cube_at(table, 12, np.float32),
        cube_at(table, 13, np.float64),
    )
    ledger = Ledger(
        carray(start_of(table, 14), table[14, 1], LEDGER),
        carray(start_of(table, 15), table[15, 1], CANDIDATE),
        carray(start_of(table, 16), table[16, 1], CHANGE),
        matrix_at(table, 17, np.float64),
        carray(start_of(table, 18), table[18, 1], np.float64),
        matrix_at(table, 19, np.float64),
        cube_at(table, 20, np.float64),
    )
    size = SizeView(
        carray(start_of(table, 21), table[21, 1], SIZE_VIEW),
        matrix_at(table, 22, np.float64),
        carray(start_of(table, 23), table[23, 1], np.float64),
    )
    coarse = CoarseView(
        carray(start_of(table, 24), table[24, 1], COARSE_VIEW),
        carray(start_of(table, 25), table[25, 1], COARSE_TRACK),
    )
    return (
        matrix_at(table, ROWS, np.float64),
        cube_at(table, SEASONS_WORD, np.float32),
        carray(start_of(table, CONSTANTS), table[CONSTANTS, 1], FITTED),
        Arrays(
            window,
            history,
            ledger,
            size,
            coarse,
            carray(start_of(table, 26), table[26, 1], NARROW_VIEW),
        ),
    )


@cold
def rebuild_at(address: int) -> None:
    """Build the window's sums. Handing numba the arrays themselves would take longer than that."""
    rebuild(arrays_at(address)[3].window)


def new_arena(settings: Settings, features: int) -> Arena:
    """The arrays of a stream that has seen nothing."""
    if settings.is_vector and features * settings.window <= _TEMPLATE_VALUES:
        arena = template(settings, features).copy()
    else:
        arena = template.__wrapped__(settings, features)
    return with_constants(arena)


def with_constants(arena: Arena) -> Arena:
    arena.point_at(CONSTANTS, _CONSTANTS_ADDRESS, 1)
    return arena


_CONSTANTS_ADDRESS = _fitted.RECORD.ctypes.data


@functools.lru_cache(maxsize=32)
def template(settings: Settings, features: int) -> Arena:
    """Its gates depend on the fitted constants: whoever tries other values clears the cache."""
    tracks = features if settings.is_vector else 1
    ledger = _new_ledger(settings, tracks)
    parts = {
        "window": _new_window(settings, features),
        "history": _new_history(settings, tracks),
        "ledger": ledger,
        "size": _new_size_view(settings, tracks, ledger.state[0]["duration"]),
        "coarse": _new_coarse_view(settings, tracks),
    }
    named = {
        f"{part}.{field}": array
        for part, arrays in parts.items()
        for field, array in arrays._asdict().items()  # type: ignore[attr-defined]
    }
    named["narrow.state"] = narrow = np.zeros(1, NARROW_VIEW)
    narrow["fewest"] = ledger.state[0]["duration"][0]
    set_narrow_gate(narrow[0], settings.arl, features, *_sights(settings))
    return Arena(CONSTANTS + 1, named)


def _sights(settings: Settings) -> tuple[bool, bool, bool]:
    """Whether changes of level, of spread and in gaps are looked for."""
    return settings.statistic != "s2", settings.statistic != "s1", settings.missing == "watch"


def _run_length(settings: Settings) -> int:
    shortest = max(settings.min_size, _SHORTEST_MOVE)
    return math.ceil(shortest * (_SHORTEST_MOVE - 1) / _SHORTEST_MOVE)


def ring_length(settings: Settings) -> int:
    """Enough for both sides of the longest span."""
    longest = (RUNS_AFTER[-1] + RUNS_BEFORE[-1] + 2) * _run_length(settings)
    return 1 << longest.bit_length()


def horizon_blocks(settings: Settings) -> int:
    return (settings.horizon or 0) // BLOCK if settings.is_vector else 0


def _new_window(settings: Settings, features: int) -> Window:
    distance = find_distance(settings.distance)
    if isinstance(distance, VectorDistance):
        transform = distance.transform(settings.scale)
        is_seasonal = settings.period is not None
        window = new_window(settings.window, features, distance.metric, transform, is_seasonal)
    else:
        window = new_window(settings.window, 0, STORED, AS_GIVEN)
    if features > 1:  # Rows a power of two apart would compete for the same few cache lines.
        window = window._replace(points=np.zeros((features, settings.window + 40)))
    state = window.state[0]
    state["min_size"] = state["refit_at"] = settings.min_size
    state["seed"] = settings.seed % 2**31
    state["guarded"] = settings.dependence is not None
    state["log_budget"] = -math.log(settings.arl)
    set_window_gate(_fitted.RECORD[0], state, settings.statistic, settings.window)
    return window


def _new_history(settings: Settings, tracks: int) -> History:
    ring = ring_length(settings)
    lanes = 3 if settings.missing == "watch" else 2
    seasonal_tracks = tracks if settings.is_vector and settings.period is not None else 0
    return History(
        recent=np.full((tracks, ring), np.nan),
        seasonal=np.zeros((seasonal_tracks, 2, ring), np.float32),
        blocks=np.full((tracks, lanes, max(horizon_blocks(settings), HABIT_BLOCKS)), np.nan),
    )


def _new_ledger(settings: Settings, tracks: int) -> Ledger:
    ledger = Ledger(
        state=np.zeros(1, LEDGER),
        candidate=np.zeros(1, CANDIDATE),
        changes=np.zeros(CHANGES_KEPT, CHANGE),
        usual=np.full((tracks, SPANS), np.nan),
        unexplained=np.full(tracks, np.nan),
        middles=np.full((tracks, RUNS_KEPT), np.nan),
        peaks=np.full((tracks, SPANS, EPOCHS), np.nan),
    )
    ledger.changes["track"] = -1
    state = ledger.state[0]
    state["min_size"] = settings.min_size
    state["run"] = _run_length(settings)
    state["duration"] = np.multiply(RUNS_AFTER, state["run"])
    state["duration"][0] = max(settings.min_size, _SHORTEST_MOVE)
    if settings.habit and 2 * state["duration"][1] < settings.window:
        state["longest_burst"] = state["duration"][1]
    state["has_habit"] = bool(settings.habit and settings.dependence)
    state["has_features"] = settings.is_vector
    state["log_budget"] = -math.log(settings.arl)
    state["is_first_cycle"] = settings.period not in (None, "auto")
    return ledger


def _new_size_view(settings: Settings, tracks: int, durations: np.ndarray) -> SizeView:
    state = np.zeros(1, SIZE_VIEW)
    state["rises_only"] = not settings.is_vector
    # A move must fit in the window, which holds the times of its points.
    is_used = (durations <= settings.window // 2) & _sights(settings)[0]
    needed = needed_sizes(_fitted.RECORD[0], settings.arl, max(tracks, 1))
    state["needed"] = np.where(is_used, needed, np.inf)
    return SizeView(state, np.full((tracks, RUNS_KEPT), np.nan), np.full(tracks, np.nan))


def _new_coarse_view(settings: Settings, tracks: int) -> CoarseView:
    state = np.zeros(1, COARSE_VIEW)
    state["horizon"] = horizon_blocks(settings)
    state["sees"] = _sights(settings)
    set_coarse_gates(state[0], settings.arl, max(tracks, 1))
    return CoarseView(state, np.zeros(tracks, COARSE_TRACK))
