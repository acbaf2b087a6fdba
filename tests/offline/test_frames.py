import datetime
import pickle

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


@pytest.mark.parametrize("library", LIBRARIES)
def test_each_series_of_a_long_frame_is_segmented_alone(library):
    (event,) = segment(library(long_columns()), key="host", time="at", alpha=1e-3)
    assert (event.key, event.index, event.time) == ("b", 120, HOURS[120])
    assert event.features[0].name == "ms"


def test_shuffled_rows_are_put_in_time_order():
    frame = pd.DataFrame(long_columns())
    shuffled = frame.sample(frac=1, random_state=0)
    assert segment(shuffled, key="host", alpha=1e-3) == segment(frame, key="host", alpha=1e-3)


def test_times_that_run_backwards_get_a_warning():
    with pytest.warns(UserWarning, match="run backwards"):
        segment(pd.Series(STEP, HOURS[::-1]))


@pytest.mark.parametrize("series", [pd.Series(STEP, name="ms"), pl.Series("ms", STEP)])
def test_a_series_name_is_its_features(series):
    assert str(segment(series)[0]).startswith("ms rose")


def test_so_is_that_of_a_series_of_categories():
    codes = pd.Series([200] * 40 + [503] * 40, name="status", dtype="category")
    assert str(segment(codes, distance="gower")[0]).startswith("status is '503' in 100%")


def test_results_are_lists_with_a_table():
    found = segment(pd.DataFrame(long_columns()), key="host", alpha=1e-3)
    assert isinstance(found, list) and found == list(found)
    (row,) = found.to_frame().to_dict("records")
    assert (row["key"], row["index"], row["time"], row["feature"]) == ("b", 120, HOURS[120], "ms")
    assert row["level_after"] == found[0].features[0].level_after
    assert found.to_frame("polars")["description"].to_list() == [str(found[0])]
    assert list(segment([]).to_frame().columns) == list(row)
    assert pickle.loads(pickle.dumps(found)).segments().equals(found.segments())


def test_the_regimes_cover_each_series():
    table = segment(pd.DataFrame(long_columns()), key="host", alpha=1e-3).segments()
    spans = table[["key", "start", "end", "start_time", "end_time"]].to_numpy().tolist()
    assert spans == [
        ["a", 0, 200, HOURS[0], HOURS[199]],
        ["b", 0, 120, HOURS[0], HOURS[119]],
        ["b", 120, 200, HOURS[120], HOURS[199]],
    ]
    # Three standard errors of the shortest regime's mean.
    assert table["level"].tolist() == pytest.approx([0, 0, 10], abs=0.34)
    assert table["spread"].tolist() == pytest.approx([1, 1, 1], abs=0.34)


def test_a_change_that_is_filtered_out_starts_no_regime():
    assert len(segment(STEP, direction="down").segments()) == 1


def test_in_a_notebook_a_name_stays_text():
    shown = segment(pd.Series(STEP, name="<img src=x>"))._repr_html_()
    assert "<td>120</td>" in shown and "&lt;img src=x&gt;" in shown and "<img" not in shown
