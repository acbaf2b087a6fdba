"""Reads the season of formats 1 and 2: the values of its last laps, which are learnt from again."""

import datetime
import math

import msgspec
import numpy as np

from streamcpd._kernels.history import OFFSET
from streamcpd._seasons.adjust import NEITHER, SHORT
from streamcpd._seasons.profile import CURRENT, SHAPE
from streamcpd._seasons.season import MAX_SLOTS, Season
from streamcpd._stored.common import Count, require
from streamcpd._stream.restart import ring_places, switch_season
from streamcpd._stream.state import Stream

# They held seven laps and the one under way. A lap was whole cycles, of at least 64 points. Until
# the slots of a duration were known, it was the first 32 points.
_LAPS, _SHORTEST_LAP, _FIRST_POINTS = 8, 64, 32


class StoredLaps(msgspec.Struct):
    slots: Count
    origin: float
    lap: Count
    laps_done: Count
    first_times: list[float]
    values: bytes  # [lap, point, feature]


def load_laps(stream: Stream, stored: StoredLaps | None, was_in_use: bool) -> None:
    """``was_in_use`` says whether the stream's latest values have had a season taken out."""
    period = stream.settings.period
    if period is None:
        return
    if stored is None:
        raise ValueError("no season")
    is_timed = isinstance(period, datetime.timedelta)
    require(stored.slots <= MAX_SLOTS if is_timed else stored.slots == period, "period")
    if not stored.values:
        return
    length = (
        stored.slots * math.ceil(_SHORTEST_LAP / stored.slots) if stored.slots else _FIRST_POINTS
    )
    laps = np.frombuffer(stored.values).reshape(_LAPS, length, -1)
    width = len(stream.features.names)
    require(laps.shape[2] <= width and math.isfinite(stored.origin), "period")
    rows = np.full((_LAPS * length, width), np.nan)
    rows[:, : laps.shape[2]] = laps.reshape(len(rows), -1)
    season = stream.season = Season(period, width, is_timed)
    if not stored.slots:
        _replay(season, rows[-length:][: len(stored.first_times)], np.array(stored.first_times))
    else:
        step = 1.0 if isinstance(period, int) else period.total_seconds() / stored.slots
        season.pace = step
        season.set_cycle(SHORT, step * stored.slots, stored.slots)
        positions = (stored.lap + 1 - _LAPS) * length + np.arange(len(rows), dtype=float)
        is_seen = ~np.isnan(rows).all(axis=1)
        _replay(season, rows[is_seen], stored.origin + step * positions[is_seen])
    _join_stream(stream, season, was_in_use)


def _replay(season: Season, rows: np.ndarray, clocks: np.ndarray) -> None:
    require(len(rows) == len(clocks) and np.isfinite(clocks).all(), "period")
    done = 0
    while done < len(rows):
        done += len(season.adjust(rows[done:], clocks[done:])[0])
        season.attend()


def _join_stream(stream: Stream, season: Season, was_in_use: bool) -> None:
    """Make the stream's latest values run on without a step."""
    own = season.arrays
    tracks = np.flatnonzero(own.features["choice"] != NEITHER).tolist()
    if not was_in_use:
        switch_season(stream, tracks)
        return
    means = np.nan_to_num(own.short[:, SHAPE]).mean(axis=1)  # The old profile's mean was 0.
    own.short[:, SHAPE] -= means[:, None]
    own.fits["reference"][:, SHORT] += means
    own.fits["centre"][:, SHORT] -= means
    own.short[:, CURRENT] -= means[:, None]
    arrays = stream.arrays
    places = ring_places(stream, arrays)
    for track in tracks:
        arrays.history.seasonal[track, OFFSET, places] = season.past_offsets(track, len(places))
    arrays.ledger.state["is_first_cycle"] = not tracks
