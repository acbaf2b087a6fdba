"""A small system with outages in it, and the incidents that the library finds there."""

import json
from collections import defaultdict

import numpy as np

from streamcpd import Fleet
from support.reference import in_time_order

START = 1_700_000_000
STEP = 60
BY_FIELDS = {"key": ["host", "metric"], "time": "at"}
FLAGS = "--key", "host,metric", "--time", "at", "--group-by", "host"
QUIET_TURNS = 150


def system(turns, hosts=3, metrics=3, seed=0, every=100):
    """Yield each turn's records. After a quiet start, a host is down for 20 turns in ``every``."""
    noise = np.random.default_rng(seed)
    for turn in turns:
        values = noise.normal(50, 1, (hosts, metrics))
        down, since = divmod(turn - QUIET_TURNS, every)
        if down >= 0 and since < 20:
            values[down % hosts] += 40 * 2 ** (
                down // hosts % 40
            )  # Ever worse, or it would be usual.
        yield [
            {
                "host": f"h{host}",
                "metric": f"m{metric}",
                "at": START + STEP * turn,
                "x": round(x, 3),
            }
            for host, row in enumerate(values.tolist())
            for metric, x in enumerate(row)
        ]


def fleet_notices(records, **settings):
    """By incident, in order."""
    fleet, notices = Fleet(**{"group_by": ["host"]} | settings), []
    for time, content, _ in in_time_order(records):
        key = {name: content.pop(name) for name in BY_FIELDS["key"]}
        notices += fleet.update(key, content, time).incidents
    return _by_id(notice.to_dict() for notice in notices)


def published_notices(records):
    notices = [json.loads(record.value) for record in records]
    assert [record.key.decode() for record in records] == [notice["id"] for notice in notices]
    return _by_id(notices)


def _by_id(notices):
    stories = defaultdict(list)
    for notice in notices:
        stories[notice["id"]].append(notice)
    return dict(stories)
