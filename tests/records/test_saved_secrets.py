"""A changelog of 18faa0a, whose keys hold a process's arguments."""

import base64
import json
from pathlib import Path

from support.partitions import Committed, Record, config

FROZEN = json.loads((Path(__file__).with_name("data") / "secret-keys-v2.json").read_text())


def test_the_series_goes_on_under_its_new_key_and_the_old_one_is_deleted():
    changelog = {
        name.encode(): base64.b64decode(data) for name, data in FROZEN["changelog"].items()
    }
    assert any(b"EXAMPLE" in name for name in changelog)
    kept = Committed(config({"arl": 1e6}, format="otlp"), changelog, FROZEN["offset"])
    rest = enumerate(FROZEN["rest"], FROZEN["offset"])
    records = [Record("in", 0, n, 1000 * n, None, value.encode()) for n, value in rest]
    for start in range(0, len(records), 2):  # With a restart after each commit.
        partition = kept.run(records[start : start + 2])
    events = [json.loads(message.value) for message in kept.on("in-changes")]
    assert [(event["key"], event["index"]) for event in events] == [("ms", 63)]
    assert {key: monitor.seen for key, monitor in partition.monitors.items()} == {"ms": 90}
    assert not any(b"EXAMPLE" in name for name in kept.changelog)
