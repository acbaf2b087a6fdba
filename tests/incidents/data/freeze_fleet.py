"""Writes the frozen sample of today's format of a fleet. Samples of released formats stay.

PYTHONPATH=tests python tests/incidents/data/freeze_fleet.py
"""

import gzip
import pickle
from pathlib import Path

from streamcpd import Fleet
from streamcpd._fleet.stored import VERSION
from support.fleets import BUSY, PACE, START, busy_system, long_rows, part

if __name__ == "__main__":
    rows = long_rows(busy_system())
    fleet = Fleet(**BUSY)
    fleet.update_many(part(rows, rows["time"] <= START + 2020 * PACE), "pod", "time")
    samples = {"snapshot": fleet.to_bytes(), "pickle": pickle.dumps((fleet, fleet.open[0]))}
    for kind, data in samples.items():
        Path(__file__).with_name(f"{kind}-v{VERSION}.gz").write_bytes(gzip.compress(data, mtime=0))
