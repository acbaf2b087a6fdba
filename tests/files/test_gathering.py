import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.runner import KeyedRunner
from streamcpd_connectors.sources.files.gathering import gathered

KEYS = [f"host-{n}" for n in range(40)]


def rounds(values):
    """One batch for each row of values, with a point for each key."""
    for turn, row in enumerate(values):
        times = (
            np.full(len(KEYS), np.datetime64("2026-01-01T00:00", "us"))
            + np.timedelta64(60, "s") * turn
        )
        yield Batch({"load": row}, times, key=KEYS)


def test_a_fleet_in_joined_batches_has_the_events_of_each_series_alone_and_in_their_order():
    values = np.random.default_rng(0).normal(size=(300, len(KEYS)))
    values += 12 * (np.arange(300)[:, None] >= 250 - 3 * np.arange(len(KEYS)))
    values[100, 7] = np.nan
    batches, runner = list(gathered(rounds(values))), KeyedRunner({})
    assert [len(batch) // len(KEYS) for batch in batches] == [32] * 9 + [12]
    found = [pair for batch in batches for pair in runner.feed(batch)]
    times = np.array([batch.times[0] for batch in rounds(values)])
    expected = [
        (key, event)
        for key, column in zip(KEYS, values.T, strict=True)
        for event in Monitor().update_many({"load": column}, times)
    ]
    assert len(found) >= len(KEYS)
    assert found == sorted(expected, key=lambda pair: pair[1].detected_index)


def test_what_came_before_a_fault_is_not_held_back():
    def cut_short():
        yield from rounds(np.zeros((3, len(KEYS))))
        raise ValueError("the file is cut short")

    batches = gathered(cut_short())
    assert len(next(batches)) == 3 * len(KEYS)
    with pytest.raises(ValueError, match="cut short"):
        next(batches)


def test_batches_with_other_columns_are_not_joined():
    batches = [Batch({name: np.zeros(2)}, key=["a", "b"]) for name in "xxy"]
    assert [(len(each), each.fields()) for each in gathered(batches)] == [(4, ("x",)), (2, ("y",))]
