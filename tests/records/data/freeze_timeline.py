"""Freezes the time stage's present format: python tests/records/data/freeze_timeline.py FILE"""

import base64
import json
import sys
from pathlib import Path

from streamcpd_connectors.kafka.store import Store
from streamcpd_connectors.kafka.timeline_log import TimelineLog
from streamcpd_connectors.pipeline.timeline import Timeline
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.settings import RecordSettings


def frozen(flags, commits):
    """The changelog after these commits, and the points that were still to come out."""
    timeline, store = Timeline(RecordSettings(**flags), Notices()), Store({})
    log = TimelineLog(timeline, store, 0)
    for end, samples in enumerate(commits, 1):
        log.take(samples)
        log.idle(0.5)
        log.write(end)
    records = {name.decode(): base64.b64encode(data).decode() for name, data in store.take_writes()}
    held = [sample[:3] for sample in timeline.finish()]
    return {"flags": flags, "end": len(commits), "records": records, "held": held}


if __name__ == "__main__":
    points = [("a", (10.0 * n, 3600.0), {"v": float(n)}, ()) for n in (*range(20), 40, 41, 20, 42)]
    events = [("a", n / 100, {"ms": float(n % 9)}, ()) for n in range(1040)]
    cases = [
        frozen({"lateness": "30s"}, [points[:-1], points[-1:]]),
        frozen({"every": "1m"}, [events[:-3], events[-3:]]),
    ]
    Path(sys.argv[1]).write_text(json.dumps(cases, indent=1) + "\n")
