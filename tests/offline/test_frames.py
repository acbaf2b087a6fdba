import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamcpd import Monitor, segment
from streamcpd._input.long_frames import read_long_frame
from streamcpd_connectors.records.keys import key_of_fields
from support.noise import indices, normal, stepped

pytestmark = pytest.mark.filterwarnings("error")

STEP = stepped(normal(200), 120, 10)
HOURS = pd.date_range("2026-01-01", periods=200, freq="h")
LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.table, dict]


def long_columns():
    """Two hosts take turns. Only b steps, at its point 120."""
    return {
        "at": HOURS.repeat(2).to_numpy(),
        "host": ["a", "b"] * 200,
        "ms": np.c_[normal(200, 1), STEP].ravel(),
    }


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_long_frame_is_read_alike_from_each_library(library):
    frame = read_long_frame(library(long_columns()), "host", "at")
    assert (frame.keys, frame.labels) == (["a", "b"], [{"host": "a"}, {"host": "b"}])
    columns, times = frame.take(frame.rows_by_series()[1])
    assert list(columns) == ["ms"] and (columns["ms"] == STEP).all() and (times == HOURS).all()


def test_several_key_columns_are_written_as_the_command_line_writes_them():
    table = pd.DataFrame({"z": ['é"', None], "a,b": [1, None], "v": [1.0, 2.0]})
    frame = read_long_frame(table, ["z", "a,b"])
    assert frame.labels == [{"z": 'é"', "a,b": "1"}, {"z": "", "a,b": ""}]
    assert frame.keys == [key_of_fields(labels) for labels in frame.labels]


def test_the_key_and_the_time_may_be_levels_of_the_index():
    indexed = pd.DataFrame(long_columns()).set_index(["host", "at"])
    for table in (indexed, indexed["ms"]):
        frame = read_long_frame(table, "host")
        assert frame.keys == ["a", "b"] and (frame.times == HOURS.repeat(2)).all()


@pytest.mark.parametrize(
    ("table", "key", "time", "problem"),
    [
        (pd.DataFrame(long_columns()), "pod", None, "no column 'pod': it has 'at', 'host', 'ms'"),
        (pl.DataFrame(long_columns()), "host", "when", "no column 'when'"),
        (long_columns(), "host", "host", "different columns"),
        (long_columns(), ["host", "ms"], "at", "no column to watch"),
        (STEP, "host", None, "not of a ndarray"),
    ],
)
def test_a_long_frame_that_cannot_be_read_says_why(table, key, time, problem):
    with pytest.raises((TypeError, ValueError), match=problem):
        read_long_frame(table, key, time)


def test_periods_give_their_first_instant_as_the_time():
    months = pd.period_range("2000-01", periods=200, freq="M")
    for table in (pd.Series(STEP, months), pd.DataFrame({"month": months, "v": STEP})):
        for events in (segment(table), Monitor().update_many(table)):
            assert [event.time for event in events] == [datetime.datetime(2010, 1, 1)]


@pytest.mark.parametrize("library", [pd.DataFrame, pa.Table.from_pandas])
def test_categories_written_as_numbers_are_not_quantities(library):
    codes = pd.Categorical([1, 9, None] * 20 + [5] * 60)
    table = library(pd.DataFrame({"code": codes, "v": normal(120)}))
    events = segment(table, distance="gower", alpha=1e-3)
    assert [(e.pattern, e.features[0].category) for e in events] == [("category", "5")]
    with pytest.warns(UserWarning, match="left out.*'code'"):
        assert indices(segment(table, alpha=1e-3)) == []
