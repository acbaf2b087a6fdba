"""Which columns are watched, and what is said of those and of cells that cannot be read."""

import numpy as np
import pytest

from support.tables import read_table

HOSTS = """\
id,When,Host, CPU Load ,memory,note
1,2024-01-01 10:00,a,0.5,7,x
2,2024-01-01 10:00,b,0.7,9,y
3,2024-01-01 10:01,a ,0.2,4,z
4,2024-01-01 10:01,,0.4,8,x
"""


def test_says_what_is_watched_and_what_is_left_out(tmp_path):
    said = read_table(tmp_path, HOSTS).said
    assert "watching: CPU Load, memory; time: When" in said
    assert "left out: id (row number), Host (text), note (text)" in said
    assert "some times repeat" in said and "--key (Host, note)" in said


def test_names_match_whatever_their_case_and_spaces(tmp_path):
    table = read_table(tmp_path, HOSTS, columns=["cpu_load"], key="HOST", time=" when")
    assert list(table.columns) == ["CPU Load"]
    assert table.keys == ["a", "b", "a", "(blank)"]


def test_exclude_and_no_time(tmp_path):
    table = read_table(tmp_path, HOSTS, exclude=["memory,note"], time="none")
    assert list(table.columns) == ["CPU Load"]
    assert table.times is None


def test_a_duration_called_time_is_a_feature(tmp_path):
    table = read_table(tmp_path, "time,size\n5,1\n2,7\n9,3\n4,4\n6,2\n")
    assert list(table.columns) == ["time", "size"]


def test_gower_also_watches_text(tmp_path):
    table = read_table(tmp_path, HOSTS, distance="gower")
    assert table.columns["Host"].tolist() == ["a", "b", "a", None]


@pytest.mark.parametrize("content", ['{"tags":["a","b"]}\n{"tags":["c"]}\n', "tags\na b\nc\n"])
def test_jaccard_reads_a_cell_as_tokens(content, tmp_path):
    assert read_table(tmp_path, content, distance="jaccard").columns == [["a", "b"], ["c"]]


def test_nested_fields_and_late_ones(tmp_path):
    table = read_table(tmp_path, '{"a":{"b":1},"c":[2,3]}\n{"c":[4,9],"a":{"b":5},"d":6}\n')
    expected = {"a.b": [1, 5], "c.0": [2, 4], "c.1": [3, 9], "d": [np.nan, 6]}
    np.testing.assert_equal(table.columns, expected)


@pytest.mark.parametrize("spelling", ["", " ", "NA", "n/a", "NaN", "null", "None", "#N/A", "-"])
def test_a_missing_cell_keeps_its_row(spelling, tmp_path):
    table = read_table(tmp_path, f"a,b\n1,5\n{spelling},2\n7,9\n")
    np.testing.assert_equal(table.columns, {"a": [1, np.nan, 7], "b": [5, 2, 9]})
    assert "warning" not in table.said


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("a,b\n1,5\n\noops,2\n7,9\n3,3\n", "line 4, column 'a': 'oops' is not a number"),
        ("a,b\n1 s,5\n2 kg,2\n7 s,9\n3 s,3\n", "line 3, column 'a': '2 kg' is not a number"),
        ("a,b\n1,5\n4,2,8\n7,9\n3,3\n", "line 3: 3 cells under 2 columns"),
        ('{"a":1}\n{"a":\n{"a":7}\n{"a":3}\n', "line 2: '{\"a\":' is not JSON"),
        ('{"a":1}\n{"a":"x"}\n{"a":7}\n{"a":3}\n', "line 2, column 'a': 'x' is not a number"),
    ],
)
def test_an_unreadable_cell_is_reported_and_keeps_its_row(content, warning, tmp_path):
    table = read_table(tmp_path, content)
    np.testing.assert_equal(table.columns["a"], [1, np.nan, 7, 3])
    assert warning in table.said


def test_a_formula_error_is_not_taken_for_the_header(tmp_path):
    table = read_table(tmp_path, "a\n#DIV/0!\n4\n2\n7\n")
    np.testing.assert_equal(table.columns, {"a": [np.nan, 4, 2, 7]})
    assert "line 2, column 'a'" in table.said


def test_line_numbers_hold_deep_in_a_file(tmp_path):
    rows = ["0.5,7\n"] * 200_000
    rows[150_000] = "0.5,seven\n"
    assert "line 150002, column 'b'" in read_table(tmp_path, "a,b\n" + "".join(rows)).said


def test_a_guessed_decimal_mark_is_said_and_can_be_overruled(tmp_path):
    content = "a\tb\n1,234\tx\n2,500\ty\n"
    guessed = read_table(tmp_path, content)
    assert guessed.columns["a"].tolist() == [1234, 2500]
    assert "pass --decimal ','" in guessed.said
    assert read_table(tmp_path, content, decimal=",").columns["a"].tolist() == [1.234, 2.5]


def test_bare_pairs_may_be_decimals(tmp_path):
    assert "pass --decimal ','" in read_table(tmp_path, "1,5\n7,25\n").said
    assert read_table(tmp_path, "1,5\n7,25\n", decimal=",").columns["value"].tolist() == [1.5, 7.25]


def test_ambiguous_dates_are_refused_until_the_order_is_given(tmp_path):
    content = "date,a\n01/02/2024,5\n01/03/2024,2\n01/04/2024,9\n"
    with pytest.raises(ValueError, match=r"'01/02/2024' .* is ambiguous: pass --dates"):
        read_table(tmp_path, content)
    assert read_table(tmp_path, content, dates="day-first").times[0] == np.datetime64("2024-02-01")


@pytest.mark.parametrize(
    ("name", "step", "digits"),
    [("Time", 60, 6), ("time", 3600, 9), ("recorded_at", 7, 9), ("Day", 86_400, 0), ("x", 300, 9)],
)
def test_a_spreadsheets_serial_numbers_are_dates(tmp_path, name, step, digits):
    rows = (f"{45_292 + row * step / 86_400:.{digits}f},{row % 7}\n" for row in range(50))
    table = read_table(tmp_path, f"{name},load\n" + "".join(rows))
    assert list(table.columns) == ["load"]
    assert (
        table.times.tolist() == (np.datetime64("2024-01-01", "s") + step * np.arange(50)).tolist()
    )


def test_serial_numbers_need_not_be_in_order(tmp_path):
    rows = (f"{45_292 + (row ^ 3) / 1440},{row % 7}\n" for row in range(48))
    assert read_table(tmp_path, "time,load\n" + "".join(rows)).times[0] == np.datetime64(
        "2024-01-01T00:03"
    )


@pytest.mark.parametrize("step", [1, 0.5, 0.1, 0.01])
def test_elapsed_seconds_of_the_same_size_stay_numbers(tmp_path, step):
    rows = (f"{45_292 + row * step:.2f},{row % 7}\n" for row in range(50))
    assert read_table(tmp_path, "time,load\n" + "".join(rows)).times[0] == 45_292
