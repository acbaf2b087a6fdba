"""The rules that keep one bad series from harming others, without a broker."""

import random
import time
import tracemalloc

import numpy as np
import pytest

from streamcpd import Fleet, Monitor
from streamcpd_connectors.kafka.memory import Budget, memory_limit, series_bytes
from support.partitions import Committed, config, records
from support.poison import poison_monitors
from support.reference import steps

DAY_MS = 86_400_000


def seen(partition):
    return {key: monitor.seen for key, monitor in partition.monitors.items()}


def stamped(pairs):
    """From (key, days before now) pairs."""
    now = int(time.time() * 1000)
    stream = zip(records((key, 1) for key, _ in pairs), pairs, strict=True)
    return [record._replace(timestamp=now - int(days * DAY_MS)) for record, (_, days) in stream]


@pytest.mark.parametrize(
    ("pairs", "left"),
    [
        ([("ahead", 100)] + [("a", 400)] * 9 + [("b", 399.9)], {"ahead", "a", "b"}),
        ([("a", 400)] * 9 + [("ahead", 100)] * 7 + [("b", 400)], {"ahead", "a", "b"}),
        ([("a", 400)] * 9 + [("b", 100)] * 8, {"b"}),
        ([("a", 0)] * 9 + [("ahead", -365)] * 900 + [("b", 0)], {"ahead", "a", "b"}),
        ([("ahead", -365)] * 1000 + [("a", 90)] * 9 + [("b", 0)] * 9, {"ahead", "b"}),
    ],
    ids=["first", "a few", "borne out", "a batch from the future", "misled, and back"],
)
@pytest.mark.parametrize("batch_size", [3, 2000])
def test_expiry_follows_a_leap_only_when_it_is_borne_out(pairs, left, batch_size):
    kept = Committed(config())
    assert seen(kept.run(stamped(pairs), batch_size)).keys() == left == seen(kept.restore()).keys()


@pytest.mark.parametrize("batch_size", [1, 7, 1000])
def test_a_failure_costs_one_point_and_being_set_aside_ends_after_a_day(batch_size, monkeypatch):
    poison_monitors(666, monkeypatch.setattr)
    values = [1, 666, 2, 3, 666, 4]
    stream = records(("a", value) for value in [*values, *range(20)])
    later = [record._replace(timestamp=2 * DAY_MS) for record in stream[len(values) :]]
    kept = Committed(config())
    for start in range(0, len(stream), batch_size):
        kept.run([*stream[: len(values)], *later][start : start + batch_size])
    reasons = [
        dict(letter.headers)["streamcpd.reason"] for letter in kept.messages if letter.headers
    ]
    assert reasons[:3] == [b"monitor_failed", b"monitor_failed", b"set_aside"]
    assert seen(kept.restore())["a"] == 26 - 3 - len(reasons) >= 12


@pytest.mark.parametrize("seed", range(2))
def test_fields_that_last_a_while_are_watched_and_in_the_end_forgotten(seed):
    points = [{"cpu": 1} | {f"job{n // 20}x{m}y": n % 3 for m in range(8)} for n in range(2500)]
    stream, rng, kept = (
        records(("a", each) for each in points),
        random.Random(seed),
        Committed(config()),
    )
    widths = []
    while (start := kept.offset or 0) < len(stream):
        partition = kept.run(stream[start : start + rng.randint(100, 400)])
        widths.append(len(partition.monitors["a"].feature_names))
    assert "job124x0y" in partition.monitors["a"].feature_names
    assert max(widths) < 500 and not kept.on(kept.config.dead_letter_topic)


def test_a_form_that_only_alternates_never_restarts_its_series():
    pairs = [("a", each) for value in steps(110) for each in (value, {"x": 1})]
    assert seen(Committed(config()).run(records(pairs))) == {"a": 110}


@pytest.mark.parametrize("incidents", [False, True])
@pytest.mark.parametrize(("features", "window"), [(1, 256), (200, 256), (20, 1024)])
@pytest.mark.parametrize("period", [None, "auto", "1w", 2000])
def test_a_series_takes_no_more_than_it_is_counted_at(features, window, incidents, period):
    settings = {"window": window, "period": period}
    times = 1.7e9 + 60 * np.arange(window + 50)
    rows = np.random.default_rng(0).normal(size=(window + 50, features))
    columns = {f"x{n}": column for n, column in enumerate(rows.T)}

    def made(count):
        if not incidents:
            watchers = [Monitor(**settings) for _ in range(count)]
            return watchers, [each.update_many(rows, times) for each in watchers]
        fleet = Fleet(**settings)
        for key in range(count):
            fleet.update_many(columns | {"k": [key] * len(rows), "t": times}, key="k", time="t")
        return fleet

    made(1)  # Loads the kernels.
    tracemalloc.start()
    try:
        held = made(9)
        taken = tracemalloc.get_traced_memory()[0] / 9
    finally:
        tracemalloc.stop()
    counted = series_bytes(Monitor(**settings).settings, features, True, incidents)
    assert held and counted / 2 < taken <= counted


def test_saved_series_are_restored_beyond_the_room_for_new_ones():
    """Earlier releases had no budget, so a worker may have held more than it would now admit."""
    keys = [f"s{number}" for number in range(1300)]
    earlier = Committed(config())
    earlier.run(records((key, 1) for key in keys))
    tight = config(max_memory="300MB")
    assert len(seen(Committed(tight).run(records((key, 1) for key in keys)))) < 1200
    assert len(seen(Committed(tight, earlier.changelog, earlier.offset).restore())) == 1300


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/pod/box", {"pod/box/memory.max": "max", "pod/memory.max": "700000000"}),
        ("0::/elsewhere", {"memory.max": "700000000"}),
        ("5:cpu:/\n4:memory:/box", {"memory/box/memory.limit_in_bytes": "700000000"}),
    ],
)
def test_the_default_limit_is_the_tightest_of_the_cgroups(groups, files, tmp_path):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory_limit(tmp_path) == 700_000_000


def test_sizes_are_read_as_people_and_kubernetes_write_them():
    assert {Budget(text).limit for text in ("2GB", "2g", "2000 MB", "2000000000")} == {2 * 10**9}
    assert {Budget(text).limit for text in ("1.5GiB", "1536Mi")} == {3 * 2**29}
    for text in ("lots", "-1GB", "512"):
        with pytest.raises(ValueError, match="--max-memory"):
            Budget(text)
