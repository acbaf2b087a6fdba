"""Begin parts of a stream's arrays anew, when its season, settings or format have changed."""

import numpy as np

from streamcpd._kernels.history import BLOCK, LAST_MISS, OFFSET, UNEXPLAINED, WORD_LENGTH
from streamcpd._kernels.order import middle
from streamcpd._ledger.candidate import NO_CANDIDATE
from streamcpd._ledger.habit import YOUNG_EPOCHS
from streamcpd._ledger.ledger import EPOCH
from streamcpd._stream.arrays import ROWS, SEASONS_WORD, Arrays, new_arena
from streamcpd._stream.loop import advance
from streamcpd._stream.state import PASTS, Stream
from streamcpd._views.size import take_run
from streamcpd._views.window.refit import SOONEST_REFIT, refit


def switch_season(stream: Stream, tracks: list[int]) -> None:
    """These tracks lose another season from now on, so what they did before no longer compares.

    Their latest points are adjusted anew, so that the size view keeps watch meanwhile.
    """
    if not tracks:
        return
    arrays = stream.arrays
    ledger = arrays.ledger
    state = arrays.window.state
    for name in ("count", "learnt", "inherited", "bar", "skew"):
        state[name] = 0
    state["refit_at"] = stream.settings.min_size
    arrays.window.features[tracks] = 0
    arrays.window.probes[:] = 0
    # The usual moves stay, as a cautious stand-in until they are learnt anew.
    for past in (ledger.peaks, ledger.middles, arrays.history.blocks):
        past[tracks] = np.nan
    arrays.coarse.tracks["first_block"][tracks] = -(-stream.now // BLOCK)
    for track in tracks:
        _adjust_anew(stream, arrays, track)
        stream.told.forget(stream.features.names[track])
    if not ledger.state[0]["is_first_cycle"]:
        ledger.state["settles_at"] = stream.now + YOUNG_EPOCHS * EPOCH
    else:
        ledger.state["is_first_cycle"] = False
        ledger.changes["track"][ledger.changes["is_told"] == 0] = -1


def ring_places(stream: Stream, arrays: Arrays) -> np.ndarray:
    """Where the rings hold their points, oldest first."""
    length = arrays.history.recent.shape[1]
    return np.arange(stream.now - length, stream.now) % length


def _adjust_anew(stream: Stream, arrays: Arrays, track: int) -> None:
    history = arrays.history
    places = ring_places(stream, arrays)
    offsets = np.zeros(len(places), np.float32)
    if stream.season is not None:
        offsets = stream.season.past_offsets(track, len(places))
    values = history.recent[track, places] + history.seasonal[track, OFFSET, places] - offsets
    if arrays.ledger.state[0]["is_first_cycle"]:  # They made the profile: only rounding is left.
        values = values * 0 + middle(values)
    history.recent[track, places] = values
    history.seasonal[track, OFFSET, places] = offsets
    history.seasonal[track, LAST_MISS] = np.nan if offsets.any() else 0.0
    run = int(arrays.ledger.state[0]["run"])
    middles = arrays.size.middles[track]
    middles[:] = np.nan
    for start in range((len(values) - stream.now) % run, len(values) - run + 1, run):
        arrays.size.bases[track] = take_run(middles, middle(values[start : start + run]))


def recall_window(stream: Stream) -> None:
    """Derive all that follows from the window's observations: its scaling, sums and history."""
    arrays = stream.arrays
    window = arrays.window
    count = int(window.state[0]["count"])
    if not len(arrays.history.recent):
        return
    for _ in range(2):  # The cap on distances comes from the sums, which the first round builds.
        refit(window, 0, count)
    window.state["refit_at"] = count + SOONEST_REFIT
    # The points are fed once more to an empty stream whose gates are shut, for its history.
    replay = new_arena(stream.settings, len(window.raw))
    replay["window.state"]["accepted"] = stream.now - count
    for name in ("window.state", "size.state", "narrow.state"):
        replay[name]["needed"] = np.inf
    replay["coarse.state"]["horizon"] = 0
    words = np.ones((count, len(window.raw), WORD_LENGTH), np.float32)
    words[:, :, UNEXPLAINED] = np.nan
    replay.point_at(SEASONS_WORD, words.ctypes.data, *words.shape)
    batches = [np.array(window.raw[:, :count].T, order="C")]
    if stream.objects is not None:
        batches = [window.matrix[i : i + 1, :i] for i in range(count)]
    for rows in batches:
        replay.point_at(ROWS, rows.ctypes.data, *rows.shape)
        advance(replay.address)
    for name in PASTS:
        stream.arena[name][:] = replay[name]
    arrays.ledger.state["regime_start"] = stream.now - count
    arrays.ledger.candidate["verdict"] = NO_CANDIDATE
    arrays.coarse.tracks["first_block"] = -(-stream.now // BLOCK)
