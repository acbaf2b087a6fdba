"""Writes frozen samples of the installed release's snapshot format. Those that exist stay.

PYTHONPATH=tests python tests/engine/data/freeze_snapshots.py
"""

import base64
import json
from pathlib import Path

from streamcpd import Monitor
from support.snapshot_cases import CASES, MIDWAY, RATTLE_SAVED, SAVED, feed, midway, rattle


def freeze(name, monitors):
    version = int.from_bytes(Monitor().to_bytes()[4:6], "little")
    path = Path(__file__).with_name(f"{name}-v{version}.json")
    samples = {case: base64.b64encode(each.to_bytes()).decode() for case, each in monitors.items()}
    if not path.exists():
        path.write_text(json.dumps(samples, indent=1) + "\n")


if __name__ == "__main__":
    calm = {case: Monitor(**settings) for case, (settings, *_) in CASES.items()}
    for case, monitor in calm.items():
        feed(monitor, case, 0, SAVED)
    freeze("snapshots", calm)
    changing = {case: Monitor(window=64, arl=1e6, **MIDWAY[case][0]) for case in MIDWAY}
    for case, monitor in changing.items():
        monitor.update_many(midway(case, 0, MIDWAY[case][2]))
    freeze("midway", changing)
    pump = Monitor(stretch=12, arl=1e6)
    pump.update_many(rattle(0, RATTLE_SAVED))
    freeze("stretch", {"early in a rattle": pump})
