"""Writes the frozen samples of today's changelog format. Samples of released formats stay.

PYTHONPATH=tests python tests/connectors/serve/data/freeze_changelog.py
"""

import base64
import json
from pathlib import Path

from streamcpd_connectors.kafka.store import VERSION
from support.hosts import BY_FIELDS, system
from support.partitions import Committed, Repartitioned, config, records
from support.reference import steps

SMALL_RECORDS = 3000  # Bytes, so that some values are in parts.


def freeze(name, kept, **facts):
    saved = {
        key.decode(): base64.b64encode(value).decode() for key, value in kept.changelog.items()
    }
    path = Path(__file__).with_name(f"changelog-v{VERSION}{name}.json")
    path.write_text(json.dumps({**facts, "records": saved}, indent=1) + "\n")


def repartitioned():
    """It stops in an incident, with points that wait in the inbox."""
    points = [point for turn in system(range(300)) for point in turn]
    stream = [record._replace(timestamp=0) for record in records(("", each) for each in points)]
    settings = config(
        {"period": "auto"}, incidents={"group_by": ["host"]}, repartition=True, **BY_FIELDS
    )
    service = Repartitioned(settings, [stream[: 9 * 160]])
    service.finish()
    service.inputs[0] = stream
    service.read(0, 9 * 5)
    service.commit(0)
    service.receive(0)
    service.commit(0)
    assert service.partitions[0].inbox.waiting
    (opened,) = service.on("in-incidents")
    parcels = [base64.b64encode(record.value).decode() for record in service.inboxes[0]]
    kept = service.kept[0]
    freeze(
        "-repartitioned", kept, offset=kept.offset, incident=opened.key.decode(), parcels=parcels
    )


def keyed():
    pairs = [("expired", 1.0)]
    for n, (flat, step) in enumerate(
        zip(steps(100, every=1000), steps(100, every=75), strict=True)
    ):
        pairs += [("number", flat), ("array", [flat, None]), ("stepped", step)]
        pairs += [("counter", {"requests_total": 10 * n + round(flat), "host": "db"})]
    stream, kept = records([*pairs, ("number", "text")]), Committed(config(expire_after="200s"))
    partition = kept.restore(SMALL_RECORDS)
    for start in range(0, 300, 100):
        partition.process(stream[start : start + 100])
        kept.commit(partition)
    # The journal then spans a change of settings, and holds an event that has only its receipt.
    kept.config = config({"arl": 1e5}, expire_after="200s")
    partition = kept.restore()
    partition.process(stream[300:])
    kept.commit(partition, steps=3)  # The header, the messages and the journal, but no snapshot.
    seen = {key: monitor.seen for key, monitor in partition.monitors.items()}
    freeze("", kept, offset=partition.offset, seen=seen)


if __name__ == "__main__":
    keyed()
    repartitioned()
