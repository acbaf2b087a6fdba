"""Freezes a changelog whose OTLP keys hold a secret. Run it with the release 18faa0a:

PYTHONPATH=THAT_TREE/tests python tests/records/data/freeze_secret_keys.py FILE
"""

import base64
import json
import sys
from pathlib import Path

import numpy as np

from support.partitions import Committed, Record, config

SAVED, RISE, POINTS = 60, 63, 90


def stream():
    """A gauge that rises too soon after the upgrade for a fresh monitor to tell."""
    secret = {"key": "process.command_args", "value": {"stringValue": "--password=EXAMPLE"}}
    values = np.random.default_rng(0).normal(50 + 12 * (np.arange(POINTS) >= RISE))
    for n, value in enumerate(values.tolist()):
        point = {"timeUnixNano": (1_800_000_000 + 10 * n) * 10**9, "asDouble": value}
        scope = {"metrics": [{"name": "ms", "gauge": {"dataPoints": [point]}}]}
        resource = {"resource": {"attributes": [secret]}, "scopeMetrics": [scope]}
        yield Record(
            "in", 0, n, 1000 * n, None, json.dumps({"resourceMetrics": [resource]}).encode()
        )


if __name__ == "__main__":
    kept = Committed(config({"arl": 1e6}, format="otlp"))
    kept.run(list(stream())[:SAVED], batch_size=20)
    frozen = {
        "changelog": {
            name.decode(): base64.b64encode(data).decode() for name, data in kept.changelog.items()
        },
        "offset": SAVED,
        "rest": [record.value.decode() for record in stream()][SAVED:],
    }
    Path(sys.argv[1]).write_text(json.dumps(frozen, indent=1) + "\n")
