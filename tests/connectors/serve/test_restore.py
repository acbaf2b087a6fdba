"""What a restore keeps: through new settings, new defaults, new releases and cut commits."""

import logging

import pytest
from kafka import OffsetAndMetadata

from streamcpd import Monitor
from streamcpd._retune import NEEDS_FRESH_STATE
from streamcpd_connectors.kafka import tunings
from streamcpd_connectors.kafka.output import STEP_BYTES, size_of
from streamcpd_connectors.kafka.pace import Pace
from streamcpd_connectors.kafka.tunings import Tuning
from streamcpd_connectors.pipeline.watches import Watch
from support.partitions import Committed, config, records
from support.reference import library_events, published, steps

OTHER_VALUES = {
    "window": 128,
    "arl": 1e6,
    "min_size": 8,
    "statistic": "s1",
    "distance": "manhattan",
    "scale": None,
    "dependence": None,
    "period": "24",
    "min_effect": 2.0,
    "seed": 7,
    "habit": None,
    "horizon": None,
    "missing": "watch",
    "direction": "up",
    "min_change": "10%",
    "stretch": 16,
}
STREAM = records(("a", value) for value in steps(260, every=200))


@pytest.fixture
def warnings(caplog):
    logger = logging.getLogger("streamcpd_connectors")
    caplog.handler.setLevel(logging.WARNING)  # An earlier test may have let notes through.
    logger.addHandler(caplog.handler)
    yield caplog
    logger.removeHandler(caplog.handler)


def indices(kept):
    return [event["index"] for event in published(kept.on(kept.config.events_topic))]


def seen(partition):
    return {key: monitor.seen for key, monitor in partition.monitors.items()}


@pytest.mark.parametrize("name", Monitor().settings)
def test_state_is_kept_through_every_setting_that_allows_it(name, warnings):
    kept = Committed(config())
    kept.run(STREAM[:198], batch_size=20)
    kept.config = config({name: OTHER_VALUES[name]})
    kept.commit(kept.restore())
    partition = kept.run(STREAM[198:], batch_size=20)
    assert partition.monitors["a"].settings == Monitor(**kept.config.monitor).settings
    if name in NEEDS_FRESH_STATE:
        assert seen(partition) == seen(kept.restore()) == {"a": 62}
        assert f"every series starts afresh, because {name} changed from" in warnings.text
    else:
        assert indices(kept) == [200]
        assert seen(partition) == seen(kept.restore()) == {"a": 260}
        assert not warnings.text


def test_a_lower_bar_does_not_report_what_is_only_in_the_journal():
    stream = records(("a", value) for value in steps(280, every=100))
    kept = Committed(config({"min_effect": 50.0}))
    kept.run(stream[:160])
    del kept.changelog[b"series/a"]  # As if its turn to be saved had not come.
    kept.config = config()
    for _ in range(2):
        kept.commit(kept.restore())
    kept.run(stream[160:])
    assert indices(kept) == [200]


def test_a_new_watch_restarts_only_the_series_that_it_must():
    kept = Committed(config())
    kept.run(records((key, value) for value in steps(50) for key in ("api-1", "db")), 10)
    kept.config = config(named_watches=[Watch("api", {"period": 24}, keys=["api-*"])])
    assert seen(kept.run(records([("api-1", 0.0), ("db", 0.0)], 100))) == {"api-1": 1, "db": 51}
    assert seen(kept.restore()) == {"api-1": 1, "db": 51}


def test_a_new_default_never_wipes_state_but_dropping_a_flag_is_a_change(monkeypatch):
    by_default, by_flag = Committed(config()), Committed(config({"distance": "manhattan"}))
    for kept in (by_default, by_flag):
        kept.run(STREAM[:100], batch_size=20)

    def later_release(**given):
        return Monitor(**{"distance": "cosine", "window": 512} | given)

    monkeypatch.setattr(tunings, "Monitor", later_release)
    for _ in range(2):
        by_default.commit(partition := by_default.restore())
        assert seen(partition) == {"a": 100}
        assert (
            partition.monitors["a"].settings == Monitor(distance="euclidean", window=512).settings
        )
    by_flag.config = config()
    assert seen(by_flag.restore()) == {}


@pytest.mark.parametrize("period", [None, 288, "1d", "36h", "90s", "1500ms"])
def test_the_settings_of_format_1_are_read_back_from_their_text(period):
    given = {"window": 64, "arl": 1e7, "scale": None, "period": period, "min_effect": 0.5}
    texts = {name: str(Monitor(**given).settings[name]) for name in given}
    read = Tuning.from_format_1(texts | {"columns": ""}).settings_for("any")
    assert Monitor(**read).settings == Monitor(**given).settings


def test_a_point_refused_in_replay_is_counted_and_one_refused_live_is_not_again(monkeypatch):
    kept = Committed(config({"distance": "hellinger"}))
    kept.run(records([("a", [1, 2]), ("a", [-1, 2]), ("a", [2, 2]), ("a", [3, 2])]))
    del kept.changelog[b"series/a"]
    assert len(kept.on(kept.config.dead_letter_topic)) == 1
    assert kept.restore().output.refused_in_replay == 0

    def stricter(monitor, point, time=None, update=Monitor.update):
        if point == [2, 2]:
            raise ValueError("no longer allowed")
        return update(monitor, point, time)

    def stricter_with_many(monitor, points, times=None, update_many=Monitor.update_many):
        if [2, 2] in points:
            raise ValueError("no longer allowed")
        return update_many(monitor, points, times)

    monkeypatch.setattr(Monitor, "update", stricter)
    monkeypatch.setattr(Monitor, "update_many", stricter_with_many)
    output = kept.restore().output
    assert (output.refused_in_replay, output.last_refusal) == (1, "offset 2: no longer allowed")


@pytest.mark.parametrize(("stamped", "keeps_state"), [((99, 99_000), True), ((0, 10**9), False)])
def test_with_no_offset_and_no_topic_id_the_records_tell_a_new_topic(stamped, keeps_state):
    kept = Committed(config())
    kept.run(STREAM[:100])
    partition = kept.restore(committed=None, latest=500, first_stamped={99_000: stamped}.get)
    assert (partition.offset, seen(partition)) == ((100, {"a": 100}) if keeps_state else (0, {}))


@pytest.mark.parametrize(("offset", "left"), [(100, {"a": 100}), (99, {}), (101, {})])
def test_a_moved_offset_keeps_state_only_where_the_state_ends(offset, left):
    kept = Committed(config())
    kept.run(STREAM[:100])
    partition = kept.restore(committed=OffsetAndMetadata(offset, "", -1))
    assert (partition.offset, seen(partition)) == (offset, left)


def test_a_burst_is_cut_up_and_goes_out_once_though_every_commit_is_cut_short():
    keys = [f"key-{n}" for n in range(200)]
    stream = records((key, value) for value in steps(90) for key in keys)
    kept, cuts = Committed(config()), 0
    kept.commit(kept.restore())
    while (partition := kept.restore()).offset < len(stream):
        partition.process(stream)
        output, cuts = kept.commit(partition, steps=2, urgent_bytes=0), cuts + 1
        lots = [step for step in output.steps if len(step) > 1]
        assert all(sum(map(size_of, step)) < 1.5 * STEP_BYTES for step in lots)
    kept.commit(partition)
    assert cuts > 2
    assert published(kept.messages) == library_events(stream)
    assert partition.last_changes().keys() == set(keys)


def test_the_pace_rises_while_commits_are_quick_and_settles_under_a_quota():
    pace = Pace()
    for _ in range(10):
        pace.took(pace.allowance, seconds=0.1, throttled=False)
    assert pace.allowance > 10_000_000
    pace.failed(1_000_000)
    assert pace.allowance == 250_000
    for _ in range(3):
        pace.took(pace.allowance, seconds=pace.allowance / 20_000, throttled=True)
    assert pace.allowance == pytest.approx(100_000)
