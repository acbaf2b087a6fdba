"""OTLP's histograms and summaries give the quantiles of each interval."""

import math

import numpy as np
import pytest
from opentelemetry.sdk.metrics.view import (
    ExplicitBucketHistogramAggregation,
    ExponentialBucketHistogramAggregation,
)

from streamcpd_connectors.records.histograms import Histogram, increase, quantiles
from support.collectors import START, Telemetry, watched

BOUNDS = np.geomspace(1, 10**5, 200).tolist()  # Each is 6% over the last.
KINDS = {
    "explicit": ExplicitBucketHistogramAggregation(BOUNDS),
    "exponential": ExponentialBucketHistogramAggregation(),
}


def exported(intervals, delta=False, kind="exponential", **settings):
    sdk, records = Telemetry(delta, KINDS[kind]), []
    histogram = sdk.meter.create_histogram("latency")
    for step, values in enumerate(intervals):
        for value in values:
            histogram.record(value)
        records.append(sdk.export(START + 10 * step))
    (points,) = watched(records, format="otlp", **settings)[0].values()
    return points


@pytest.mark.parametrize("delta", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_each_interval_has_its_own_quantiles_while_the_range_grows(kind, delta):
    random = np.random.default_rng(0)
    intervals = [(level * random.lognormal(0, 0.2, 1000)).tolist() for level in (9, 9, 90, 900, 9)]
    points = exported(intervals, delta, kind)
    assert math.isnan(points[0]["p50"]) != delta
    for point, values in list(zip(points, intervals, strict=True))[1:]:
        # A bucket is 6% wide, or 4.4% at the scale that the SDK ends on.
        exact = np.quantile(values, [0.5, 0.99])
        assert [point["p50"], point["p99"]] == pytest.approx(exact, rel=0.06)
        assert set(point) == {"rate(count)", "mean", "p50", "p99"}


def test_zeros_and_an_interval_with_no_values():
    points = exported([[1.0], [0.0] * 60 + [8.0] * 40, []])
    assert (points[1]["p50"], points[1]["p99"]) == (0, pytest.approx(8, rel=0.02))
    assert math.isnan(points[2]["p99"])


def test_quantiles_are_chosen_like_any_field():
    intervals = [[5.0], [7.0, 7.0]]
    assert exported(intervals, columns="p99")[1] == {"p99": pytest.approx(7, rel=0.01)}
    assert set(exported(intervals, exclude="p*")[1]) == {"rate(count)", "mean"}
    assert exported(intervals, counters="none")[1] == {"count": 3, "sum": 19}


def only(kind, **point):
    data = {"aggregationTemporality": 1, "dataPoints": [point | {"timeUnixNano": "1000000000"}]}
    metrics = [{"name": "m", kind: data}]
    record = {"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]}
    return watched([record], format="otlp")[0]["m"][0]


def test_negative_values():
    side = {"offset": 2, "bucketCounts": [0, 60]}  # From 8 to 16.
    point = only("exponentialHistogram", count=100, negative=side, positive={"bucketCounts": [40]})
    assert (point["p50"], point["p99"]) == pytest.approx((-16 + 8 * 50 / 60, 1 + 39 / 40))


def test_a_summary_gives_its_own_quantiles():
    pairs = [(0.5, 3), (0.99, 9), (0.999, 20)]
    values = [{"quantile": share, "value": value} for share, value in pairs]
    point = only("summary", count=4, sum=20, quantileValues=values)
    assert point == {"rate(count)": None, "mean": None, "p50": 3, "p99": 9, "p99.9": 20}


@pytest.mark.parametrize("bounds", [[], [1], [5, 1], [1, "NaN"]])
def test_buckets_that_make_no_sense_cost_only_the_quantiles(bounds):
    point = only("histogram", count=3, sum=6, explicitBounds=bounds, bucketCounts=[1, 1, 1])
    assert point == {"count": 3, "mean": 2}


def test_the_outer_buckets_are_read_as_promql_reads_them():
    assert quantiles(Histogram([10, 20], [80, 0, 20])) == {"p50": 6.25, "p99": 20}


def test_a_restart_gives_no_quantiles():
    assert increase(Histogram([10], [5, 5]), Histogram([10], [9, 4])) is None
