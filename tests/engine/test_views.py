"""Small, slow and narrow changes.

Each is noticed in time in at least 90% of runs: benchmarks/detection.py measures that. Here, the
least count asked for is one that such a rate gives in 99 tries of 100.
"""

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd._retune import retuned
from support.noise import normal, stepped

RNG = np.random.default_rng
AT = 600


def first_after(at, values, **settings):
    events = Monitor(**settings).update_many(values)
    return next((event for event in events if event.detected_index >= at), None)


@pytest.mark.parametrize(("shift", "within"), [(0.3, 800), (0.2, 4000)])
def test_a_small_shift_is_one_event_that_the_window_alone_misses(shift, within):
    runs = [stepped(normal(3000 + within, seed), 3000, shift) for seed in range(20)]
    found = [Monitor(arl=1e6).update_many(values) for values in runs]
    assert sum(len(events) == 1 for events in found) >= 14
    # Half the errors of the best possible estimate are over about 1.5 / shift ** 2.
    assert np.median([abs(events[0].index - 3000) for events in found if events]) < 5 / shift**2
    assert sum(bool(first_after(3000, x, arl=1e6, horizon=None)) for x in runs) <= 5


def test_a_longer_horizon_finds_a_smaller_shift():
    runs = [stepped(normal(60_000, seed), 30_000, 0.07) for seed in range(5)]
    assert all(first_after(30_000, x, arl=1e6, horizon=65_536) for x in runs)


def test_a_leak_is_noticed_early_called_climbing_and_seldom_repeated():
    for seed in range(10):
        values = normal(13_000, seed) + np.arange(-3000, 10_000).clip(0) / 3000
        events = Monitor(arl=1e6).update_many(values)
        assert 3000 < events[0].detected_index < 5000 and len(events) <= 4
        assert any("climbing since" in str(event) for event in events)


@pytest.mark.parametrize(
    ("width", "spoil", "within"),
    [
        (200, lambda x: x + 1, 400),
        (50, lambda x: 0 * x, 60),
        (50, lambda x: 0 * x + 0.8, 60),
        (20, lambda x: 3 * x, 60),
        (200, lambda x: np.where(RNG(1).random(len(x)) < 0.2, -999, x), 400),
    ],
    ids=["shift", "stuck", "stuck off centre", "spread", "sentinels"],
)
def test_one_feature_of_many_is_noticed_and_named_first(width, spoil, within):
    leads = []
    for seed in range(10):
        values = normal((AT + within, width), seed)
        values[AT:, 3] = spoil(values[AT:, 3])
        leads += [event.features[0].name] if (event := first_after(AT, values)) else []
    assert leads.count("3") >= 6


@pytest.mark.parametrize("others", [0, 5])
def test_gaps_are_an_event_only_if_they_are_watched(others):
    columns = {"age": normal(AT + 300)} | {f"x{i}": normal(AT + 300, i + 1) for i in range(others)}
    columns["age"][AT::2] = np.nan
    assert Monitor(arl=1e6).update_many(columns) == []
    (event,) = Monitor(arl=1e6, missing="watch", direction="down").update_many(columns)
    age = event.features[0]
    assert abs(event.index - AT) <= 2 and event.detected_index < AT + 60
    assert (age.missing_before, age.missing_after) == pytest.approx((0, 0.5), abs=0.06)
    assert str(event).startswith(f"age is missing in {age.missing_after:.0%} of rows, up from 0%")


def test_a_series_that_falls_silent_and_comes_back_is_two_events():
    values = [*normal(300).tolist(), *[None] * 400, *normal(300, 1).tolist()]
    events = Monitor(arl=1e6, missing="watch").update_many(values)
    assert [(event.index, event.pattern) for event in events] == [
        (300, "missing"),
        (700, "missing"),
    ]
    assert all(np.isfinite(event.features[0].level_after) for event in events)


def test_a_new_vocabulary_in_sparse_dicts():
    for seed in range(5):
        words = RNG(seed).zipf(1.5, (430, 6)) % 80 + 100 * (np.arange(430)[:, None] >= 400)
        event = first_after(400, [dict.fromkeys(row, 1) for row in words.tolist()], missing="zero")
        assert abs(event.index - 400) <= 2


@pytest.mark.parametrize("distance", ["euclidean", "cosine"])
def test_a_new_topic_among_embeddings_is_a_change_of_the_mix(distance):
    rng = RNG(0)
    topics = np.where(
        (np.arange(2500) >= 1500) & (rng.random(2500) < 0.1), 5, rng.integers(0, 5, 2500)
    )
    values = rng.normal(size=(6, 384))[topics] + 2 * rng.normal(size=(2500, 384))
    (event,) = Monitor(distance=distance, arl=1e5).update_many(values)
    assert abs(event.index - 1500) <= 200
    assert str(event).startswith("the mix of 384 features moved by")
    assert event.pattern == "mix" and event.direction is None
    # A tenth of the way to a topic that is sqrt(1.2 * 384) away, in sds of sqrt(4.8), is 1.
    # A few points that happen to be mostly new may raise the event, and have moved further.
    assert 0.6 < event.effect < 10


def test_a_change_that_every_view_can_see_is_one_event():
    for seed in range(10):
        values = stepped(normal((5000, 8), seed), 2000, [6, 1, 0.4, 0.3, 0, 0, 0, 0])
        assert [event.index for event in Monitor(arl=1e7).update_many(values)] == [2000]


def test_steps_in_one_feature_do_not_hide_a_slow_change_in_another():
    steps, named = normal(5000, 99) + 20 * (np.arange(5000) // 1000 % 2), 0
    for seed in range(10):
        values = np.column_stack([steps, stepped(normal(5000, seed), 3500, 0.4)])
        named += "1" in [event.features[0].name for event in Monitor(arl=1e5).update_many(values)]
    assert named >= 6


@pytest.mark.parametrize("distance", ["gower", "hamming"])
def test_the_field_that_changed_is_named(distance):
    rng = RNG(0)
    zones = [*rng.choice(list("ab"), 200).tolist(), *"z" * 40]
    rows = [{"os": "xy"[rng.integers(2)], "zone": zone} for zone in zones]
    event = first_after(200, rows, distance=distance, window=128)
    assert (event.features[0].name, event.features[0].category) == ("zone", "z")
    assert str(event).startswith("zone is 'z' in 100% of rows, up from 0%")


@pytest.mark.parametrize("width", [4, 25])
def test_features_that_take_turns_are_quiet_until_they_change(width):
    values = stepped(normal(6000), 5000, 8).tolist()
    events = Monitor(arl=1e5).update_many([{f"g{i % width}": x} for i, x in enumerate(values)])
    assert events and 4990 <= events[0].index <= 5030


def test_a_change_among_related_records_is_not_taken_for_their_habit():
    """Such records wander, but the change does not show in their mean distances."""
    found = 0
    for seed in range(3):
        rng = RNG(seed)
        shared = np.repeat(rng.integers(3, size=(250, 3)), 3, axis=0)
        kinds = rng.integers(3, size=750) + 3 * (np.arange(750) >= AT)
        rows = [dict(zip("abcd", map(str, row), strict=True)) for row in np.c_[shared, kinds]]
        event = first_after(AT, rows, distance="hamming")
        found += event is not None and abs(event.index - AT) <= 6
    assert found == 3


def test_bisection_finds_a_change_that_the_scan_passed_over():
    """It came under a stricter budget, and is now further back than the scan looks."""
    settings = {"dependence": None, "horizon": None}
    for seed in range(5):
        values = normal(250, seed) + np.repeat([0, 2, 40], [14, 206, 30])
        strict = Monitor(arl=1e15, **settings)
        assert strict.update_many(values[:215]) == []
        events = retuned(strict, settings | {"arl": 1e4}).update_many(values[215:])
        assert [event.index for event in events] == pytest.approx([14, 220], abs=3)
        assert events[0].detected_index == events[1].detected_index
