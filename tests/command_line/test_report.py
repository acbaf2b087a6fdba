import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.sinks.incidents.excerpt import MOST_POINTS, Excerpt
from streamcpd_connectors.sinks.report import record
from streamcpd_connectors.sinks.report.axis import ticks
from streamcpd_connectors.sinks.report.outline import Outline


class Page(HTMLParser):
    def __init__(self, path="report.html"):
        super().__init__()
        self.elements, self.texts, self.cells = [], [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append({"tag": tag, **dict(attributes)})

    def handle_data(self, data):
        self.texts.append(data.strip())
        if self.lasttag == "td":
            self.cells.append(data.strip())

    def find(self, name, value):
        return [element for element in self.elements if element.get(name) == value]


def test_shows_the_series_the_change_its_notice_and_the_score(run, step):
    plain = run("watch", "step.csv", "--json", "--min-effect", 3)
    reported = run("watch", "step.csv", "--json", "--min-effect", 3, "--report", "report.html")
    (event,) = reported.events
    assert reported.events == plain.events
    page = Page()
    charts = [element["aria-label"] for element in page.find("role", "img")]
    assert charts == ["latency", "load", "score"]
    for mark, point in (("began", 300), ("noticed", event["detected_index"])):
        assert page.find("class", mark)[0]["d"].startswith(f"M{1000 * point / 599:.1f} ")
    assert page.find("class", "limit")
    assert "2024-03-05 05:00:00" in page.texts
    assert not [element for element in page.elements if {"src", "href"} & set(element)]


def test_names_keys_and_times_stay_text(run, step):
    name, key, time = '"><script>a</script>', "</title><img src=x>{{7*7}}", "<iframe>"
    frame = step.rename(columns={"latency": name}).assign(host=key, time=time)
    frame.to_csv("<u>.csv", index=False)
    run("watch", "<u>.csv", "--key", "host", "--time", "time", "--report", "report.html")
    page = Page()
    assert {name, key, time, "<u>.csv"} <= set(page.texts)
    assert not {"script", "img", "iframe", "u"} & {element["tag"] for element in page.elements}


def test_the_feature_that_changed_comes_first_among_many(run):
    values = np.random.default_rng(0).normal(size=(600, 50))
    values[300:, 37] += 20
    pd.DataFrame(values).add_prefix("f").to_csv("wide.csv", index=False)
    run("watch", "wide.csv", "--report", "report.html")
    charts = Page().find("role", "img")
    assert (charts[0]["aria-label"], len(charts)) == ("f37", 51)


def test_the_series_that_changed_comes_first_among_many(run):
    values = np.random.default_rng(0).normal(size=(200, 100))
    values[100:, 61] += 20
    frame = pd.DataFrame(values).add_prefix("host").melt(var_name="host")
    frame.to_csv("fleet.csv", index=False)
    run("watch", "fleet.csv", "--key", "host", "--report", "report.html")
    page = Page()
    hosts = [text for text in page.texts if text.startswith("host")]
    assert (hosts[0], len(hosts)) == ("host61", 100)
    assert sum("open" in element for element in page.find("class", "series")) == 1


def test_says_when_only_the_largest_changes_are_shown(run, monkeypatch):
    monkeypatch.setattr(record, "MAX_EVENTS", 2)
    levels = np.repeat([0, 100, 110, 300, 290], 200)
    np.savetxt("steps.csv", levels + np.random.default_rng(0).normal(size=1000))
    run("watch", "steps.csv", "--report", "report.html")
    page = Page()
    assert {"200", "600"} <= set(page.cells) and "400" not in page.cells
    assert any("The 2 most surprising changes" in text for text in page.texts)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("content", ["a\n5\n", "a\n5\n5\n5\n", "a\n1e308\n-1e308\ninf\n"])
def test_short_flat_or_wild_series_are_drawn(run, content):
    Path("odd.csv").write_text(content)
    assert run("watch", "odd.csv", "--report", "report.html").status == 0
    assert not any("nan" in line["points"] for line in Page().find("tag", "polyline"))


def test_a_failed_run_leaves_the_last_report(run):
    Path("report.html").write_text("yesterday's")
    assert run("watch", "absent.csv", "--report", "report.html").status == 2
    assert Path("report.html").read_text() == "yesterday's"


@given(st.lists(st.integers(1, 300), min_size=1, max_size=30), st.integers(2, 50))
def test_an_outline_equals_bucketing_all_at_once(sizes, capacity):
    values = np.random.default_rng(0).normal(size=sum(sizes))
    outline = Outline()
    for size, end in zip(sizes, np.cumsum(sizes), strict=True):
        outline.add(end - size, values[end - size : end], capacity)
    outline.settle(capacity)
    buckets = pd.Series(values).groupby(np.arange(len(values)) // outline.width)
    assert len(buckets) <= capacity
    np.testing.assert_allclose(outline.curves()[1:], buckets.agg(["min", "mean", "max"]).T)


def test_draws_the_levels_and_a_large_change_more_boldly_than_a_small_one(run):
    values = np.repeat([0, 20, 1000], 300) + np.random.default_rng(0).normal(size=900)
    np.savetxt("steps.csv", values)
    run("watch", "steps.csv", "--arl", 1e8, "--report", "report.html")
    page = Page()
    small, large = (
        float(each["style"].split()[1]) for each in page.find("tag", "g") if "style" in each
    )
    assert small < 0.1 and large == 1
    # The chart's values run from 95 at the bottom to 5 at the top.
    path = page.find("class", "level")[1]["d"]
    before, at, after = map(float, re.fullmatch(r"M\S+ (.*)H(.*)V(.*)H.*", path).groups())
    assert (before, at, after) == pytest.approx((93, 1000 * 600 / 899, 5), abs=0.5)


@pytest.mark.parametrize(
    ("times", "labels"),
    [
        (pd.date_range("2024-03-05 09:17", periods=600, freq="min"), ["10:00", "12:00", "14:00"]),
        (pd.date_range("2024-03-05 09:17:03", periods=600, freq="100ms"), ["09:17:10", "09:17:20"]),
        (pd.date_range("2024-03-05 09:17", periods=600, freq="2h"), ["2024-03-11", "2024-03-18"]),
        (pd.date_range("2021-02-03", periods=600, freq="D"), ["2021-04", "2021-07"]),
        (pd.date_range("1871-01-01", periods=100, freq="YS"), ["1880", "1900"]),
    ],
    ids=range(5),
)
def test_ticks_are_at_round_times_and_in_their_places(times, labels):
    report = record.Report()
    report.add("", Batch({"x": np.zeros(len(times))}, times.to_numpy()), [])
    found = ticks(report.series[""])[: len(labels)]
    assert [tick.label for tick in found] == labels
    for tick in found:
        moment = pd.Timestamp(f"2024-03-05 {tick.label}" if ":" in tick.label else tick.label)
        assert tick.point == pytest.approx(times.searchsorted(moment), abs=1)


def test_ticks_do_not_pile_up_in_a_gap():
    hours = np.r_[0:300, 3000:3300]
    report = record.Report()
    report.add("", Batch({"x": np.zeros(600)}, np.datetime64("2024-03-05T00") + hours), [])
    assert np.diff([tick.point for tick in ticks(report.series[""])]).min() > 40


def test_spikes_do_not_flatten_a_step(run):
    values = np.repeat([100, 120], 5000) + np.random.default_rng(0).normal(size=10_000)
    values[250::1000] = 10_000
    np.savetxt("spiky.csv", values)
    run("watch", "spiky.csv", "--arl", 1e8, "--report", "report.html")
    assert "--size: 1" in [each["style"] for each in Page().find("tag", "g")]


def test_an_outage_ranks_above_a_constants_last_digit_and_strips_share_an_axis(run):
    noise = np.random.default_rng(0).normal(1, 0.03, 600)
    times = pd.date_range("2024-03-05", periods=600, freq="min")
    late = np.arange(600) >= 450
    series = {"limit": 50 + 0.001 * late, "outage": 100 * noise * ~late, "a": noise, "b": noise}
    frame = pd.DataFrame(series, times).melt(var_name="host", ignore_index=False)
    frame = frame[(frame["host"] != "outage") | (frame.index >= times[300])]  # It begins later.
    frame.to_csv("fleet.csv", index_label="time")
    run("watch", "fleet.csv", "--key", "host", "--arl", 1e8, "--report", "report.html")
    page = Page()
    assert [text for text in page.texts if text in series][:2] == ["outage", "limit"]
    stems = [each["d"].split()[0] for each in page.elements if "stem" in each.get("class", "")]
    assert stems == [f"M{1000 * 450 / 599:.1f}"] * 2
    assert any(re.fullmatch(r"\+\d+m", cell) for cell in page.cells)


@given(st.lists(st.integers(1, 190), min_size=1, max_size=40))
def test_an_excerpt_stays_short_and_in_order_and_keeps_its_extremes(strides):
    ends = 192 + np.cumsum([0, *strides])
    times = np.arange(ends[-1], dtype=float)
    whole = Excerpt(times, np.random.default_rng(0).standard_cauchy(len(times)), times)
    kept = whole[:192]
    for end in ends[1:]:
        kept = kept.joined(whole[end - 192 : end])
    assert len(kept.times) <= MOST_POINTS and (np.diff(kept.times) > 0).all()
    assert (kept.times[0], kept.times[-1]) == (0, times[-1])
    assert (kept.values.min(), kept.values.max()) == (whole.values.min(), whole.values.max())
