"""The commands' runner gives the incidents that a Fleet gives, however it is fed."""

from dataclasses import replace

import numpy as np
import pytest

from streamcpd import Fleet
from streamcpd._internals import IncidentSettings, Tracker
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.runner import KeyedRunner
from support.fleets import BUSY, PACE, START, busy_system, long_rows, part

ROWS = long_rows(busy_system())


@pytest.fixture(scope="module")
def expected():
    return Fleet(**BUSY).update_many(ROWS, "pod", "time").incidents


def new_runner(by_time=False, **settings):
    tracker = Tracker(IncidentSettings.checked(**BUSY | settings), by_time)
    return KeyedRunner({}, trackers=[tracker], key_label="pod"), tracker


def batch_of(rows):
    return Batch({"value": rows["value"]}, rows["time"], False, rows["pod"].tolist())


def feed_series_by_series(runner, rows, **more):
    for pod in sorted(set(ROWS["pod"][rows])):
        own = rows[ROWS["pod"][rows] == pod]
        if pod not in runner.series:
            runner.admit(pod)
        values, times = ROWS["value"][own].tolist(), ROWS["time"][own].tolist()
        runner.feed_points(pod, values, times, own.tolist(), **more)


@pytest.mark.parametrize("size", [50, 5000])
@pytest.mark.parametrize("as_records", [False, True])
def test_batches(expected, size, as_records):
    runner, tracker = new_runner()
    batch = batch_of(ROWS)
    if as_records:
        batch = replace(batch, columns=batch.rows())
    found = []
    for start in range(0, len(batch), size):
        runner.feed(batch[start : start + size])
        found += tracker.judge()
    assert found == expected


def test_series_by_series_in_the_order_of_their_offsets(expected):
    runner, tracker = new_runner()
    offsets = []
    tracker.on_notice = lambda _, offset: offsets.append(offset)
    feed_series_by_series(runner, np.arange(len(ROWS["pod"])))
    assert tracker.judge() == expected
    delays = ROWS["time"][offsets] - [each.detected_time for each in expected]
    assert set(delays) <= {0, PACE}


def test_two_sources_share_a_tracker_that_waits_for_the_slower(expected):
    first, tracker = new_runner(by_time=True)
    second = KeyedRunner({}, trackers=[tracker], key_label="pod")
    is_first = ROWS["pod"] < "p2"
    first.feed(batch_of(part(ROWS, is_first)))
    first.forget("p1")  # Its points still count.
    assert not tracker.judge(until=START - 1)
    second.feed(batch_of(part(ROWS, ~is_first)))
    assert tracker.judge(until=START + 2020 * PACE) + tracker.flush() == expected
    assert ("", "p1") not in tracker.series()


def test_a_unit_that_is_newer_than_its_monitors_is_replayed_exactly(expected):
    runner, tracker = new_runner()
    saved_at = int(np.searchsorted(ROWS["time"], START + 2020 * PACE)) + 2
    feed_series_by_series(runner, np.arange(saved_at))
    before = tracker.judge()
    runner, resumed = new_runner()
    resumed.load(tracker.dump(runner.unit_of("p0")))
    assert resumed.story(tracker.open[0].id) == before[-2:]
    feed_series_by_series(runner, np.arange(len(ROWS["pod"])), track_from=saved_at)
    assert before + resumed.judge() == expected


def test_other_groups_keep_what_was_learnt_and_close_what_was_open():
    runner, tracker = new_runner()
    runner.feed(batch_of(part(ROWS, ROWS["time"] <= START + 2020 * PACE)))
    tracker.judge()
    _, regrouped = new_runner(group_by=None)
    regrouped.load(tracker.dump("{}"))
    assert [(n.id, n.outcome) for n in regrouped.judge()] == [(tracker.open[0].id, "settled")]
    assert regrouped.group_of("p0") == {"pod": "p0"} and not regrouped.learning()


def test_recent_points_show_what_a_member_was_expected_to_be():
    runner, tracker = new_runner()
    runner.feed(batch_of(part(ROWS, ROWS["time"] <= START + 2020 * PACE)))
    tracker.judge()
    recent = tracker.recent("p0")["value"]
    assert recent.values == pytest.approx(busy_system()["p0"][2021 - 192 : 2021])
    assert recent.expected == pytest.approx(np.full(192, 100), rel=0.1)
    assert recent.times[-1] == START + 2020 * PACE and tracker.recent("nobody") == {}
