"""After a change, every view goes on from it, so that no other reports it again."""

import numpy as np

from streamcpd._detection.finding import middle
from streamcpd._detection.state import NEVER, Stream
from streamcpd._kernels.history import BLOCK, EPOCH, GRAINS_KEPT, LEVELLED, REGIME, latest
from streamcpd._kernels.refit import refit
from streamcpd._kernels.stream import advance
from streamcpd._kernels.window import PLAIN, ROW_SUMS

_BRIEF_REGIME = 32  # Points.
_MISPLACED = 2  # Points before a change that may belong to it, and so are not learnt from.
_FIRST_REFIT = 5  # Points after which the scaling of so small a window is fitted again.


def restart_window(stream: Stream, at: int, calm_until: int) -> None:
    """Drop the points before ``at``, learning dependence from those before ``calm_until``."""
    window, state = stream.window, stream.window.state[0]
    leaving = int(state["count"]) - (stream.now - at)
    if leaving <= 0:
        return
    if stream.objects is not None:
        stream.objects.drop(leaving)
    # Changes that follow each other closely are what wandering looks like: learn from them.
    wandering = state["inherited"] > 0 and leaving < _BRIEF_REGIME
    refit(window, 0, 0 if wandering else stream.now - calm_until + _MISPLACED)
    refit(window, leaving, stream.settings.window)
    state["inherited"] = state["count"]
    state["refit_at"] = state["count"] + _FIRST_REFIT
    state["bar"] = state["warned_until"] = 0


def restart_size_test(stream: Stream, at: int) -> None:
    """Measure moves from the new level, even though it has lasted only a few points."""
    history, now, outlook = stream.history, stream.now, stream.history.outlook[0]
    grain, count = int(outlook["grain"]), int(stream.window.state[0]["count"])
    if at <= outlook["regime_start"]:
        return
    outlook["regime_start"] = at
    since = latest(history, now, min(now - at, history.recent.shape[1]))
    fresh = min(now // grain - -(-at // grain), GRAINS_KEPT)  # Grains wholly in the new regime.
    if stream.objects is not None and count > 1:
        # The distances that were noted are to points that have now left the window.
        since, fresh = stream.window.sums[None, ROW_SUMS, PLAIN, :count] / (count - 1), 0
        kept = min(count, history.recent.shape[1])
        history.recent[0, np.arange(now - kept, now) % history.recent.shape[1]] = since[0, -kept:]
    if (stale := GRAINS_KEPT - max(fresh, 0)) > 0:
        # Two grains stand in for the start of the regime. Older ones belong to another.
        levels = np.array([middle(row) for row in since])
        history.middles[:, REGIME, :stale] = np.nan
        history.middles[:, REGIME, max(stale - 2, 0) : stale] = levels[:, None]
        history.tracks["base"] = levels


def unlearn_outage(stream: Stream) -> None:
    """Keep a lone outage, now over, out of the habit. If they come thick and fast, they are one."""
    *earlier, began, ended = [None, None, *stream.changes]
    grain = int(stream.history.outlook[0]["grain"])
    if began is None or ended is None or began.move * ended.move >= 0:
        return
    first = GRAINS_KEPT - (stream.now // grain - began.at // grain) - 1
    if first > 0 and (earlier[-1] is None or began.at - earlier[-1].at > EPOCH):
        last = GRAINS_KEPT - (stream.now // grain - ended.at // grain) + 2
        stream.history.middles[ended.track, LEVELLED, first:last] = np.nan


def restart_blocks(stream: Stream, at: int, tracks: list[int] | None = None) -> None:
    """For these tracks, or all. The others keep their evidence of slow changes."""
    firsts, chosen = stream.history.tracks["first_block"], tracks or slice(None)
    firsts[chosen] = np.maximum(firsts[chosen], -(-at // BLOCK))


def begin_without_season(stream: Stream) -> None:
    """The season is known, and is taken out from now on: what came before no longer compares."""
    window, history, now = stream.window, stream.history, stream.now
    for name in ("count", "learnt", "inherited", "bar", "skew"):
        window.state[0][name] = 0
    window.state[0]["refit_at"] = stream.settings.min_size
    window.features[:], window.probes[:] = 0, 0
    for past in history[2:]:
        past[:] = np.nan  # The usual moves stay, as a cautious stand-in until they are learnt anew.
    history.tracks["base"] = np.nan
    history.outlook[0]["regime_start"] = history.outlook[0]["scans_from"] = now
    history.outlook[0]["size_from"] = history.outlook[0]["due"] = 0
    restart_blocks(stream, now)
    stream.bursts.open = None


def recall_window(stream: Stream) -> None:
    """Derive all that follows from the window's observations: its scaling, sums and history."""
    window, now = stream.window, stream.now
    count = int(window.state[0]["count"])
    for _ in range(2):  # The cap on distances comes from the sums, which the first round builds.
        refit(window, 0, count)
    window.state[0]["refit_at"] = count + _FIRST_REFIT
    # The points are fed once more to an empty stream that may raise no alarm, for its history.
    replay = Stream.empty(stream.settings)
    replay.adopt(stream.features)
    replay.window.state[0]["accepted"] = now - count
    replay.history.outlook[0]["size_from"] = replay.history.outlook[0]["scans_from"] = NEVER
    if stream.objects is None:
        rows, units = (
            np.array(each[:, :count].T, order="C") for each in (window.raw, window.units)
        )
        advance(replay.offer(rows, units))
    for i in range(count if stream.objects else 0):
        advance(replay.offer(window.matrix[i : i + 1, :i]))
    for target, source in zip(stream.history[1:], replay.history[1:], strict=True):
        target[:] = source
    stream.history.outlook[0]["regime_start"] = now - count
    restart_blocks(stream, now)
