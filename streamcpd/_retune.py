"""Keep what a monitor has learnt when its settings change."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcpd._kernels.history import BLOCK
from streamcpd._monitor import Monitor
from streamcpd._seasons.adjust import NEITHER
from streamcpd._stored.fields import DEPENDENCE
from streamcpd._stream.arrays import horizon_blocks
from streamcpd._stream.restart import recall_window, switch_season
from streamcpd._stream.state import PASTS, Stream

# Under another value of one of these, what was stored would mean something else.
NEEDS_FRESH_STATE = frozenset({"distance", "period", "stretch"})


def needing_fresh_state(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """Those of them that differ. A season that is found unasked may come and go at any time."""
    changed = [name for name in sorted(NEEDS_FRESH_STATE) if before[name] != after[name]]
    if before["period"] in (None, "auto") and after["period"] in (None, "auto"):
        return [name for name in changed if name != "period"]
    return changed


def retuned(monitor: Monitor, settings: Mapping[str, Any]) -> Monitor:
    """Return a monitor that goes on from this one's state, as ``Monitor(**settings)`` would."""
    result = Monitor(**settings)
    if monitor.settings == result.settings:
        return monitor
    if changed := needing_fresh_state(monitor.settings, result.settings):
        raise ValueError(f"state cannot be kept when {' or '.join(changed)} changes")
    monitor = copy.deepcopy(monitor)
    old = monitor._stream
    new = result._stream
    if monitor._stretches is not None:
        result._stretches = monitor._stretches.retuned(result._state.settings, new)
    new.timeline.take_over(old.timeline)
    new.left_out = old.left_out
    new.told = old.told
    if old.season is not None and new.settings.period is None:
        _drop_season(old)
    _carry_window(old, new)
    recall_window(new)
    _carry_history(old, new)
    new.season = old.season
    return result


def _drop_season(stream: Stream) -> None:
    assert stream.season is not None
    in_use = stream.season.arrays.features["choice"] != NEITHER
    stream.season = None
    switch_season(stream, np.flatnonzero(in_use).tolist())


def _carry_window(old: Stream, new: Stream) -> None:
    new.require_room(len(old.features.names))
    new.adopt(old.features)
    source = old.arrays.window
    target = new.arrays.window
    stop = int(source.state[0]["count"])
    count = min(stop, new.settings.window)
    kept = slice(stop - count, stop)
    target.state["accepted"] = old.now
    target.state["count"] = count
    target.state["learnt"] = max(source.state[0]["learnt"] - kept.start, 0)
    target.raw[:, :count] = source.raw[:, kept]
    if len(source.units) and len(target.units):
        target.units[:, :count] = source.units[:, kept]
    if old.objects is not None:
        target.matrix[:count, :count] = source.matrix[kept, kept]
        old.objects.drop(kept.start)
        new.objects = old.objects
    for name in DEPENDENCE if new.settings.dependence else ():
        target.features[name] = source.features[name]
        target.probes[name] = source.probes[name]


def _carry_history(old: Stream, new: Stream) -> None:
    source = old.arrays
    target = new.arrays
    lanes, count = map(min, source.history.blocks.shape[1:], target.history.blocks.shape[1:])
    target.history.blocks[:, :lanes, -count:] = source.history.blocks[:, :lanes, -count:]
    # The times of blocks beyond the old horizon were not kept.
    oldest = old.now // BLOCK - horizon_blocks(old.settings)
    target.coarse.tracks["first_block"] = source.coarse.tracks["first_block"].clip(oldest)
    target.ledger.changes[:] = source.ledger.changes
    for name in ("is_first_cycle", "settles_at"):
        target.ledger.state[name] = source.ledger.state[name]
    if len(source.history.seasonal) and len(target.history.seasonal):
        rings = (source.history.seasonal, target.history.seasonal)
        points = np.arange(old.now - min(ring.shape[2] for ring in rings), old.now)
        rings[1][:, :, points % rings[1].shape[2]] = rings[0][:, :, points % rings[0].shape[2]]
    if source.ledger.state[0]["run"] == target.ledger.state[0]["run"]:
        for name in set(PASTS) - {"history.blocks"}:
            new.arena[name][:] = old.arena[name]
        target.ledger.state["regime_start"] = source.ledger.state["regime_start"]
