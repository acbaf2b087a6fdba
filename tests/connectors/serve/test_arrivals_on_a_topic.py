"""Records that come twice, late, in pieces or one a request, through Apache Kafka and a kill."""

import time

import numpy as np
import pytest

from support.arrivals import STREAMS, assert_only_the_rises

# A worker with a name takes its partitions back at once, where another would wait out a session.
FLAGS = ("--arl", "1e6", "--instance-id", "only", "--commit-interval", 0.2)


@pytest.mark.parametrize("stream", STREAMS)
def test_an_untidy_topic_gives_only_the_true_changes_through_a_kill(pipeline, stream):
    arrivals = stream()
    records = [(None, value) for value in arrivals.records]
    # The rise comes at 60%. The kill falls amid a point's pieces, with the next ones in flight.
    committed, sent = len(records) * 58 // 100, len(records) * 65 // 100
    first = pipeline.serve(*FLAGS, *arrivals.flags)
    pipeline.send(records[:committed])
    pipeline.drain(first)
    pipeline.send(records[committed:sent])
    first.kill()
    pipeline.send(records[sent:])
    second = pipeline.serve(*FLAGS, *arrivals.flags)
    pipeline.drain(second)
    if arrivals.left_out:
        second.wait_until(lambda: second.metric("streamcpd_left_out_points_total"), "the count")
    assert second.stop() == 0
    assert_only_the_rises(arrivals, pipeline.events())
    assert not pipeline.read(pipeline.dead_letter_topic)
    assert "EXAMPLE" not in first.log + second.log


def test_when_all_traffic_stops_the_count_falls_to_zero_once(pipeline):
    flags = (*FLAGS, "--time", "ts", "--every", "200ms")
    times = np.sort(np.random.default_rng(0).uniform(time.time() - 20, time.time(), 5000))
    pipeline.send(("shop", {"ts": each}) for each in times.tolist())
    first = pipeline.serve(*flags).wait_until_ready()
    first.wait_until(pipeline.events, "the fall")
    first.kill()
    second = pipeline.serve(*flags)
    second.wait_until(lambda: second.metric("streamcpd_observations_total") > 10, "more buckets")
    (event,) = pipeline.events()
    (count,) = event["features"]
    assert (event["key"], event["direction"], count["name"]) == ("shop", "down", "count")
    assert count["level_before"] == pytest.approx(50, rel=0.05) and count["level_after"] < 10
