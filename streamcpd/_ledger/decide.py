"""The one decision: is a measured candidate reported, waited for, or routine?"""

import numpy as np

from streamcpd._kernels.jit import cold, exact, inlined
from streamcpd._kernels.window import Record
from streamcpd._ledger.candidate import (
    BURST,
    COARSE,
    IN_GAPS,
    REPORT,
    ROUTINE,
    SILENT,
    SIZE,
    WAIT,
)
from streamcpd._ledger.habit import SEVERAL
from streamcpd._ledger.ledger import EPOCH, LONG_MEMORY, is_remembered, last_change

# Until a season has been seen once, its own edges look like changes. That is worth the risk only
# once the cycle has proved this long, because the wait would be too. Nor is an outage waited out
# for longer.
_LONG_WAIT = 6 * EPOCH
_WELL_PLACED = 12.0  # A log p-value this far beyond the budget: more blocks will not move it.
# A ramp must fit points better than a step by this many residual variances, since a few show too
# little to tell. Once a drift is under way, it has as much benefit of the doubt.
_CLEAR_RAMP = 12.0
_REPEAT_FACTOR = 4  # A drift's 1st, 4th, 16th... alarm is reported: each says it has gone far.


@cold
def decide(fitted: Record, candidate: Record, ledger: Record, changes: np.ndarray) -> int:
    """The first rule that applies gives the verdict. docs/method.md has a sentence on each."""
    is_by_size = candidate.found_by == SIZE
    if ledger.is_first_cycle and not (is_by_size and candidate.start >= _LONG_WAIT):
        return SILENT
    if _is_the_seasons_doing(candidate):
        return ROUTINE if np.isnan(candidate.as_it_is) else SILENT
    is_plain_step = is_plain(fitted, candidate) and candidate.ramp_gain < 0
    if candidate.last_cycle >= 0.5 and not is_plain_step:
        return ROUTINE
    if not candidate.as_it_is >= 0.5 and _is_off_its_season(candidate, changes):
        return ROUTINE
    if candidate.is_moving and candidate.age < 2 * ledger.min_size:
        return WAIT
    longest = _longest_like_burst(fitted, candidate, changes)
    if longest:
        if candidate.lasted:
            return BURST
        if candidate.age <= min(2 * longest, ledger.longest_burst):
            return WAIT
    if _is_part_of_a_known_change(candidate, changes):
        return SILENT if candidate.log_p < ledger.log_budget - _WELL_PLACED else ROUTINE
    if ledger.has_habit and not is_by_size and candidate.kind != IN_GAPS:
        is_too_soon = np.isnan(candidate.unusual) and candidate.found_by >= COARSE
        if candidate.unusual < 1 or is_too_soon:
            return ROUTINE
        if _is_within_the_seasons_error(fitted, candidate, ledger):
            return ROUTINE
        if ledger.has_features and _is_dwarfed(fitted, candidate, ledger, changes):
            return ROUTINE
    drifts = drift_count(fitted, candidate, ledger, changes)
    if _is_repeat(drifts) and changes[last_change(changes, candidate)].is_told:
        return SILENT
    if not ledger.is_warned:  # river counts on a warning before every alarm.
        return WAIT
    return REPORT


@inlined
def _is_the_seasons_doing(candidate: Record) -> bool:
    """The values themselves did not move, and the cycles do not agree that they should have."""
    return not (candidate.as_it_is >= 0.5 or candidate.last_cycle < 0.5)


@inlined
def _is_off_its_season(candidate: Record, changes: np.ndarray) -> bool:
    """In an outage, every rise and fall of the season is missed. That has been said once."""
    is_off = False
    for change in changes:
        if change.track == candidate.track and change.is_told:
            is_recent = candidate.start - change.start < _LONG_WAIT
            is_off = is_recent and change.is_plain and not change.is_return
    return is_off


@inlined
def _is_within_the_seasons_error(fitted: Record, candidate: Record, ledger: Record) -> bool:
    """A profile is never exact, least of all one that was just taken up."""
    if candidate.effect >= fitted.glaring_effect:
        return False
    is_weak = candidate.as_it_is < 0.5 and candidate.unusual < fitted.season_alone
    return is_weak or candidate.start < ledger.settles_at


@inlined
def _longest_like_burst(fitted: Record, candidate: Record, changes: np.ndarray) -> int:
    """How long the bursts of about this size lasted at most, or 0 if there were not several."""
    count = longest = 0
    for change in changes:
        is_burst = is_remembered(change, candidate) and change.lasted
        if is_burst and 1 / fitted.like_burst <= candidate.jump / change.move <= fitted.like_burst:
            count += 1
            longest = max(longest, change.lasted)
    return longest if count >= SEVERAL else 0


@inlined
def _is_part_of_a_known_change(candidate: Record, changes: np.ndarray) -> bool:
    """A change that was plain in one feature shows much later, in blocks, in the others."""
    if candidate.found_by < COARSE:
        return False
    for change in changes:
        is_lasting = change.track >= 0 and not change.lasted
        if is_lasting and candidate.earliest <= change.start <= candidate.latest:
            return True
    return False


@inlined
def _is_dwarfed(fitted: Record, candidate: Record, ledger: Record, changes: np.ndarray) -> bool:
    """A slight change in a track that often does far more. What it did once counts for nothing."""
    greater = slight = rises = falls = 0
    for change in changes:
        if not is_remembered(change, candidate):
            continue
        if not change.is_plain:
            slight += 1
            rises += change.move >= 0
            falls += change.move <= 0
        elif not change.is_return:
            greater += change.size > fitted.dwarfed * candidate.size
    if greater >= SEVERAL:
        return candidate.effect < fitted.plain_effect
    false_alarms = int(min(candidate.start, LONG_MEMORY) * np.exp(ledger.log_budget))
    wobbles = rises > 0 and falls > 0 and slight >= 2 * (1 + false_alarms)
    is_restless = candidate.spikes >= SEVERAL or candidate.unusual < fitted.wobble_veto
    return wobbles and is_restless and candidate.effect < fitted.plain_effect / 2


@inlined
def is_plain(fitted: Record, candidate: Record) -> bool:
    return candidate.found_by == SIZE or candidate.effect >= fitted.plain_effect


@cold
def drift_count(fitted: Record, candidate: Record, ledger: Record, changes: np.ndarray) -> int:
    """How many gradual moves in a row the same way this one makes, or 0 if it is a step."""
    has_arrived = candidate.transition and candidate.age < 2 * ledger.min_size
    if has_arrived or not (candidate.move and ledger.has_features):
        return 0
    last = last_change(changes, candidate)
    so_far = 0
    if last >= 0 and changes[last].move * candidate.move > 0:
        so_far = changes[last].drifts
    needed = _CLEAR_RAMP
    if so_far > 1 and not is_plain(fitted, candidate):
        needed = -np.inf  # In a long drift, one slight move may look like a step by chance.
    elif so_far:
        needed = -_CLEAR_RAMP
    elif candidate.found_by == COARSE:
        needed = 0.0
    return so_far + 1 if candidate.ramp_gain >= needed else 0


@exact
def _is_repeat(drifts: int) -> bool:
    while drifts > 1 and drifts % _REPEAT_FACTOR == 0:
        drifts //= _REPEAT_FACTOR
    return drifts > 1
