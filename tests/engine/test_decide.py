"""The one decision, as a table: each rule has a row that it decides and one that it just misses."""

import numpy as np
import pytest

from streamcpd import _fitted
from streamcpd._ledger.candidate import (
    BURST,
    CANDIDATE,
    COARSE,
    IN_GAPS,
    REPORT,
    ROUTINE,
    SILENT,
    SIZE,
    WAIT,
)
from streamcpd._ledger.decide import decide
from streamcpd._ledger.ledger import CHANGE, LEDGER

# A rise of 3 sd that the window found after 5 points, in a stream that does not wander.
RISE = {"start": 5000, "age": 5, "log_p": -10, "move": 3, "size": 3, "effect": 3}
RISE |= {"unusual": np.inf, "as_it_is": 1, "ramp_gain": -50}
DEFAULTS = {"min_size": 5, "longest_burst": 12, "log_budget": -9.2}
DEFAULTS |= {"has_habit": 1, "has_features": 1, "is_warned": 1}

BURSTS = [{"move": 20, "lasted": 4}] * 3
GREAT = [{"move": 50, "size": 50, "is_plain": 1}] * 3
OUTAGE = [GREAT[0], GREAT[0] | {"is_return": 1}]
TOLD = GREAT[0] | {"is_told": 1}
WOBBLE = [{"move": 1}, {"move": -1}]
FAINT = {"move": 1, "size": 1, "effect": 1}
COARSELY = {"found_by": COARSE, "earliest": 4000, "latest": 5100, "move": 0}
RAMP = {"ramp_gain": 20}


def drifting(alarms, is_told=1):
    return [{"move": 1, "drifts": alarms, "is_told": is_told}]


# The candidate, the ledger's state and its changes, and then the verdict.
TABLE = {
    "a significant move": ({}, {}, [], REPORT),
    "no warning came first": ({}, {"is_warned": 0}, [], WAIT),
    "first cycle": ({}, {"is_first_cycle": 1}, [], SILENT),
    "first cycle, plain": ({"found_by": SIZE}, {"is_first_cycle": 1}, [], REPORT),
    "first cycle, plain but early": (
        {"found_by": SIZE, "start": 300},
        {"is_first_cycle": 1},
        [],
        SILENT,
    ),
    "an echo": ({"as_it_is": 0, "last_cycle": 1}, {}, [], SILENT),
    "a missed rise": ({"as_it_is": 0, "last_cycle": 0}, {}, [], REPORT),
    "a missed rise, by a young season": ({"as_it_is": 0, "last_cycle": np.nan}, {}, [], SILENT),
    "a missed rise during an outage": ({"as_it_is": 0, "start": 4600}, {}, [TOLD], ROUTINE),
    "the end of that outage": ({"start": 4600}, {}, [TOLD], REPORT),
    "a missed rise long after it": ({"as_it_is": 0}, {}, [TOLD], REPORT),
    "yesterday's outage again": ({"last_cycle": 1, "effect": 9}, {}, [], REPORT),
    "yesterday's slight move again": ({"last_cycle": 1}, {}, [], ROUTINE),
    "a spread, by a young season": ({"as_it_is": np.nan, "last_cycle": np.nan}, {}, [], ROUTINE),
    "a season was just taken up": ({}, {"settles_at": 5100}, [], ROUTINE),
    "the same, but plain": ({"found_by": SIZE}, {"settles_at": 5100}, [], REPORT),
    "the same, but glaring": ({"effect": 7}, {"settles_at": 5100}, [], REPORT),
    "a missed rise, barely unusual": ({"as_it_is": 0, "unusual": 1.5}, {}, [], ROUTINE),
    "a missed rise, clearly unusual": ({"as_it_is": 0, "unusual": 2.5}, {}, [], REPORT),
    "a missed rise, glaring": ({"as_it_is": 0, "unusual": 1.5, "effect": 7}, {}, [], REPORT),
    "still on its way": ({"is_moving": 1}, {}, [], WAIT),
    "on its way for too long": ({"is_moving": 1, "age": 10}, {}, [], REPORT),
    "like three bursts": ({"jump": 25}, {}, BURSTS, WAIT),
    "and it came back": ({"jump": 25, "lasted": 5}, {}, BURSTS, BURST),
    "but it lasts": ({"jump": 25, "age": 9}, {}, BURSTS, REPORT),
    "but far larger": ({"jump": 50}, {}, BURSTS, REPORT),
    "like only two": ({"jump": 25}, {}, BURSTS[:2], REPORT),
    "like another track's": ({"jump": 25, "track": 1}, {}, BURSTS, REPORT),
    "like some long ago": ({"jump": 25, "start": 20_000}, {}, BURSTS, REPORT),
    "perhaps a known change": (COARSELY, {}, [{}], ROUTINE),
    "surely a known change": (COARSELY | {"log_p": -30}, {}, [{}], SILENT),
    "after a known change": (COARSELY | {"earliest": 4900}, {}, [{}], REPORT),
    "within the habit": ({"unusual": 0.9}, {}, [], ROUTINE),
    "beyond the habit": ({"unusual": 1.1}, {}, [], REPORT),
    "slow, and no habit yet": (COARSELY | {"unusual": np.nan}, {}, [], ROUTINE),
    "quick, and no habit yet": ({"unusual": np.nan}, {}, [], REPORT),
    "the habit is off": ({"unusual": 0.9}, {"has_habit": 0}, [], REPORT),
    "size has asked the habit": ({"unusual": 0.9, "found_by": SIZE}, {}, [], REPORT),
    "gaps have no habit": ({"kind": IN_GAPS}, {}, GREAT, REPORT),
    "slight beside three great": ({}, {}, GREAT, ROUTINE),
    "plain beside three great": ({"effect": 5}, {}, GREAT, REPORT),
    "slight after two outages": ({}, {}, OUTAGE * 2, REPORT),
    "a wobble among spikes": (FAINT | {"spikes": 3}, {}, WOBBLE, ROUTINE),
    "a wobble while wandering": (FAINT | {"unusual": 2}, {}, WOBBLE, ROUTINE),
    "a wobble in plain noise": (FAINT, {}, WOBBLE, REPORT),
    "more than a wobble": ({"spikes": 3}, {}, WOBBLE, REPORT),
    "stairs among spikes": (FAINT | {"spikes": 3}, {}, WOBBLE[:1] * 5, REPORT),
    "false alarms are no wobble": (FAINT | {"spikes": 3}, {"log_budget": -7}, WOBBLE, REPORT),
    "a drift's 2nd alarm": (RAMP, {}, drifting(1), SILENT),
    "its 4th": (RAMP, {}, drifting(3), REPORT),
    "its 2nd, if the 1st was not told": (RAMP, {}, drifting(1, is_told=0), REPORT),
    "a step during a drift": ({}, {}, drifting(1), REPORT),
    "a slight one during a long drift": ({}, {}, drifting(4), SILENT),
}


def records(dtype, rows):
    table = np.zeros(len(rows), dtype)
    for record, row in zip(table, rows, strict=True):
        for name, value in row.items():
            record[name] = value
    return table


@pytest.mark.parametrize(("candidate", "ledger", "changes", "verdict"), TABLE.values(), ids=TABLE)
def test_the_verdict(candidate, ledger, changes, verdict):
    (candidate,) = records(CANDIDATE, [RISE | candidate])
    (ledger,) = records(LEDGER, [DEFAULTS | ledger])
    changes = records(CHANGE, [{"track": -1}, *({"start": 4500} | each for each in changes)])
    assert decide(_fitted.RECORD[0], candidate, ledger, changes) == verdict
