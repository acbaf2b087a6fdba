"""Untidy streams, each with the flags that read it and the one rise that each series has."""

import base64
import json
from dataclasses import dataclass

import numpy as np

from support.collectors import START

POINTS, RISE = 200, 120


@dataclass
class Arrivals:
    """``rises`` has the feature that rises in each series, and ``left_out`` counts by reason."""

    flags: list[str]
    records: list[bytes]
    rises: dict[str, str]
    left_out: int = 0


def noise(seed, rise=0):
    return np.random.default_rng(seed).normal(50 + rise * (np.arange(POINTS) >= RISE)).round(2)


def from_telegraf():
    """A resent batch, a backlog, a field a line, counters and a subnormal float."""
    level, reads = noise(0, 12), np.random.default_rng(1).poisson(1000, POINTS).cumsum()
    calm = [noise(seed) for seed in range(2, 7)]
    resent = [*range(135), *range(105, POINTS)]
    backlog = [*range(90), *range(110, 160), *range(90, 110), *range(160, POINTS)]
    lines = [(place, n, f"resent u={level[n]}") for place, n in enumerate(resent)]
    lines += [(place, n, f"backlog u={level[n]}") for place, n in enumerate(backlog)]
    for n in range(POINTS):
        lines += [(n, n, f"pieces g{k}={field[n]}") for k, field in enumerate([*calm, level])]
        lines += [(n, n, f"diskio reads={reads[n]}i"), (n, n, f"diskio io_await={level[n]}")]
        lines += [(n, n, f"system uptime={10 * n}i"), (n, n, f"solr rate=3e-314,ms={level[n]}")]
    lines.sort(key=lambda line: line[0])
    records = [f"{text} {START + 10 * n}000000000".encode() for _, n, text in lines]
    rises = {"resent": "u", "backlog": "u", "pieces": "g5", "diskio": "io_await", "solr": "ms"}
    return Arrivals(["--format", "influx"], records, rises, left_out=50)


def from_opentelemetry():
    """One name in two scopes, a secret, and a histogram whose tail grows while its mean stays."""
    random, bounds, records = np.random.default_rng(0), [10, 25, 50, 100, 250, 500], []
    totals, counts, total = np.zeros(2, int), np.zeros(7, int), 0.0
    secret = {"key": "process.command_args", "value": {"stringValue": "java -Dpassword=EXAMPLE"}}
    for n in range(POINTS):
        totals += random.poisson([100, 100 if n < RISE else 1000])
        ms = random.lognormal(3, 0.5, 1000)
        if n >= RISE:
            ms = np.r_[[400] * 15, ms[15:] * 0.7476]
        counts += np.bincount(np.searchsorted(bounds, ms), minlength=7)
        total += ms.sum()

        def metric(name, kind, n=n, **point):
            points = [point | {"timeUnixNano": (START + 10 * n) * 10**9}]
            data = {"aggregationTemporality": 2, "isMonotonic": True, "dataPoints": points}
            return {"name": name, kind: data}

        first, second = (metric("requests", "sum", asInt=each) for each in totals.tolist())
        buckets = {"bucketCounts": counts.tolist(), "explicitBounds": bounds}
        tail = metric("ms", "histogram", count=1000 * (n + 1), sum=total, **buckets)
        scopes = [
            {"scope": {"name": "a"}, "metrics": [first, tail]},
            {"scope": {"name": "b"}, "metrics": [second]},
        ]
        resource = {"resource": {"attributes": [secret]}, "scopeMetrics": scopes}
        records.append(json.dumps({"resourceMetrics": [resource]}).encode())
    rises = {"ms": "p99", 'requests{otel_scope_name="b"}': "rate(value)"}
    return Arrivals(["--format", "otlp"], records, rises)


def requests():
    """One record a request, up to a minute out of order. The rate of one service triples."""
    random, rows = np.random.default_rng(0), []
    for n in range(POINTS):
        for service, rate in (("cart", 20), ("search", 20 if n < RISE else 60)):
            for time in random.uniform(n * 10, n * 10 + 10, random.poisson(rate)).tolist():
                row = {"ts": START + time, "service": service, "user_id": random.integers(999)}
                rows.append(row | {"ms": random.lognormal(3, 0.3)})
    rows.sort(key=lambda row: row["ts"] + random.uniform(0, 60))
    flags = ["--time", "ts", "--key", "service", "--every", "10s", "--lateness", "1m"]
    return Arrivals(
        flags, [json.dumps(row, default=int).encode() for row in rows], {"search": "count"}
    )


def from_debezium():
    """Decimals of variable scale, MongoDB's rows, and a NaN."""
    records = []
    for n, level in enumerate(noise(0, 12).tolist()):
        price = {"scale": 2, "value": base64.b64encode(round(100 * level).to_bytes(3)).decode()}
        amount = float("nan") if n == 50 else {"$numberDecimal": str(level)}
        rows = {"postgres": {"price": price}, "mongo": json.dumps({"amount": amount})}
        for name, row in rows.items():
            source = {"ts_ms": 1000 * (START + 10 * n), "name": name}
            change = {"before": None, "after": row, "op": "c", "source": source}
            records.append(json.dumps(change).encode())
    flags = ["--time", "source.ts_ms", "--key", "source.name"]
    return Arrivals(flags, records, {"postgres": "price", "mongo": "amount"})


STREAMS = [from_telegraf, from_opentelemetry, requests, from_debezium]


def assert_only_the_rises(arrivals, events):
    found = [(event["key"], event["features"][0]["name"], event["direction"]) for event in events]
    assert sorted(found) == sorted((key, name, "up") for key, name in arrivals.rises.items())
    for event in events:
        assert abs(np.datetime64(event["time"][:19]).astype(int) - START - 10 * RISE) <= 10
    assert "EXAMPLE" not in json.dumps(events)
