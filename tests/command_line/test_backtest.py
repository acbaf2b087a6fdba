"""`streamcpd watch --incidents` on files and pipes: the notices, the summary and the report."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.browser import chromium, overflows, visit

DAY, FAULT = 288, 7 * 288 - 200
FLAGS = ["--key", "service,pod", "--group-by", "service"]


@pytest.fixture
def shop(tmp_path):
    """A week, saved as shop.csv. In checkout, db is slow for 20 points and far slower for 20."""
    random = np.random.default_rng(0)
    parts = []
    for service in ("checkout", "search"):
        for pod in ("db", "web-1", "web-2"):
            level = np.full(7 * DAY, 100.0)
            if service == "checkout":
                level[FAULT : FAULT + 40] = np.repeat([250, 5000], 20) if pod == "db" else 160
            times = pd.date_range("2026-03-02", periods=len(level), freq="5min")
            latency = (level * random.normal(1, 0.03, len(level))).round(1)
            parts.append(
                pd.DataFrame({"time": times, "service": service, "pod": pod, "ms": latency})
            )
    frame = pd.concat(parts).sort_values("time", kind="stable")
    frame.to_csv(tmp_path / "shop.csv", index=False)
    return frame


def notices(outcome):
    return [line for line in outcome.events if line["type"] == "incident"]


def test_json_lines_have_a_type_and_one_fault_is_one_incident(run, shop):
    outcome = run("watch", "shop.csv", *FLAGS, "--json")
    told = notices(outcome)
    assert [each["status"] for each in told] == ["opened", "worsened", "closed"]
    assert len({each["id"] for each in told}) == 1
    assert told[0]["group"] == {"service": "checkout"}
    assert told[0]["members"][0]["labels"]["pod"] == "db"
    changes = [line for line in outcome.events if line.pop("type") == "change"]
    plain = run("watch", "shop.csv", *FLAGS[:2], "--period", "auto", "--json").events
    assert changes == plain and changes
    assert not any("type" in event for event in plain)


def test_the_table_shows_notices_and_ends_with_what_each_sensitivity_costs(run, shop):
    outcome = run("watch", "shop.csv", *FLAGS)
    header, opened, _, recovered = outcome.out.splitlines()
    assert header.split() == ["time", "status", "after", "group", "members"]
    assert re.search(r"opened .* service=checkout +ms of db rose to \d+ \(expected \d+", opened)
    first, last = (pd.Timestamp(line[:16]) for line in (opened, recovered))
    rows = re.findall(r"^ +([\d.]+) +(\d+) +([\d.]+) +([\d.]+)(.*)", outcome.err, re.M)
    assert [(row[0], row[4].strip()) for row in rows] == [("0.5", ""), ("1", "(chosen)"), ("2", "")]
    hours = (last - first) / pd.Timedelta("1h")
    assert list(map(float, rows[1][1:4])) == pytest.approx([2, 2, hours], rel=0.01)
    assert outcome.err.endswith("groups that page most:\n      2  service=checkout\n")


@pytest.mark.parametrize("stamp", ["1970-01-01", "2099-01-01"])
def test_a_few_wrong_stamps_do_not_make_pages_look_rare(run, shop, stamp):
    def burden():
        return run("watch", "shop.csv", *FLAGS).err.partition("1 incident")[2]

    clean = burden()
    shop.iloc[[3000, 6001, 9002], 0] = pd.date_range(stamp, periods=3, freq="5min")
    shop.to_csv("shop.csv", index=False)
    assert burden() == clean
    assert clean.startswith(" in 6d 23h")


def test_the_other_sensitivities_are_counted_as_their_own_runs_would_be(run):
    values = np.random.default_rng(0).standard_t(2, 20 * DAY)
    times = pd.date_range("2026-03-02", periods=len(values), freq="5min")
    pd.DataFrame({"time": times, "x": values}).to_csv("spiky.csv", index=False)

    def rows(sensitivity):
        said = run("watch", "spiky.csv", "--incidents", "--sensitivity", sensitivity).err
        return re.findall(r"^ +([\d.]+ +\d+ +[\d.]+ +[\d.]+)", said, re.M)

    assert rows(2)[1:] == rows(4)[:2]
    assert len({row.split()[1] for row in rows(2)}) > 1


def test_a_file_sorted_by_series_a_pipe_and_a_settings_file_tell_the_same(run, shop):
    expected = notices(run("watch", "shop.csv", *FLAGS, "--json"))
    wide = shop.assign(note="x" * 400)  # So that it is read in several batches.
    wide.sort_values(["service", "pod", "time"]).to_csv("by-series.csv", index=False)
    assert notices(run("watch", "by-series.csv", *FLAGS, "--json")) == expected
    Path("shop.toml").write_text('group_by = ["service"]\nkey = "service,pod"\nperiod = "auto"')
    assert notices(run("watch", "shop.csv", "--config", "shop.toml", "--json")) == expected
    command = [sys.executable, "-m", "streamcpd_connectors", "watch", "-", *FLAGS]
    piped = subprocess.run(command, input=Path("shop.csv").read_bytes(), capture_output=True)
    assert piped.stdout.decode() == run("watch", "shop.csv", *FLAGS).out


def test_one_key_column_is_a_label_and_a_watch_is_another(run, shop):
    shop.query("service == 'checkout'").to_csv("one.csv", index=False)
    Path("w.toml").write_text('[[watch]]\nname = "web"\nkeys = "web-*"')
    for label, values in (("pod", {"db", "web-1", "web-2"}), ("watch", {"", "web"})):
        flags = "--key", "pod", "--config", "w.toml", "--group-by", label, "--json"
        assert {each["group"][label] for each in notices(run("watch", "one.csv", *flags))} == values


def test_without_times_it_counts_points(run, shop):
    shop.query("service == 'checkout' and pod == 'db'")[["ms"]].to_csv("bare.csv", index=False)
    outcome = run("watch", "bare.csv", "--incidents", "--report", "report.html")
    assert FAULT <= int(outcome.out.splitlines()[1].split()[0].replace(",", "")) <= FAULT + 6
    assert "pages a week" not in outcome.err
    assert 'class="observed"' in Path("report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--sensitivity", 2], "--sensitivity needs --incidents"),
        (["--incidents", "--sensitivity", 0], "sensitivity"),
        (["--incidents", "--settle-after", "soon"], "settle_after"),
        (["--group-by", "a,,b"], "--group-by must be"),
        (["--incidents", "--no-page"], "--no-page needs --metrics-port"),
        (["--incidents", "--metrics-port", 0, "--external-url", "javascript:x"], "must be like"),
    ],
)
def test_bad_flags_are_refused(run, step, flags, message):
    outcome = run("watch", "step.csv", *flags)
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err


def test_a_label_that_no_series_has_is_pointed_out(run, shop):
    outcome = run("watch", "shop.csv", "--key", "service,pod", "--group-by", "srevice")
    assert "no series has the label srevice of --group-by; their labels are pod, s" in outcome.err


def test_series_without_numbers_are_pointed_out(run):
    Path("words.csv").write_text("words\n" + "a b c\n" * 50)
    outcome = run("watch", "words.csv", "--distance", "jaccard", "--incidents")
    assert "only numbers can open an incident" in outcome.err


def test_the_report_opens_with_the_incident_and_draws_all_of_it(run, shop):
    name = "<img src=x>"
    shop["pod"] = shop["pod"].replace("db", name)
    # Another incident, earlier, which outlasts the points that a tracker keeps.
    is_slow = (shop["service"] == "search") & shop["time"].between("2026-03-05", "2026-03-06 12:00")
    shop.loc[is_slow, "ms"] *= 3
    shop.to_csv("shop.csv", index=False)
    run("watch", "shop.csv", *FLAGS, "--settle-after", "never", "--report", "report.html")
    with chromium() as browser, visit(browser, Path("report.html").resolve().as_uri()) as page:
        assert page.locator("h2").first.inner_text() == "2 incidents"
        titles = page.locator(".incident > summary b").all_inner_texts()
        assert titles == ["service=search", "service=checkout"]
        long, short = page.locator(".incident").all()
        assert long.locator("path.observed").first.get_attribute("d").count("M") == 1
        assert not short.locator(".plot").first.is_visible()
        short.locator("summary").first.click()
        assert short.locator(".member b").first.inner_text() == f"ms of {name}"
        regions = [each.bounding_box() for each in short.locator("path.during").all()]
        assert len(regions) == 3 and len({(box["x"], box["width"]) for box in regions}) == 1
        lead = short.locator(".plot").first
        observed, expected = (
            lead.locator(f"path.{x}").bounding_box() for x in ("observed", "expected")
        )
        assert expected["width"] > 0.9 * observed["width"]
        assert expected["height"] < 0.2 * observed["height"]  # It does not follow the fault.
        assert not page.locator("img").count() and not page.complaints
        page.set_viewport_size({"width": 360, "height": 700})
        assert not overflows(page)
