"""The live page in Chromium, and /api/incidents."""

import re
import socket
import subprocess
import sys
from urllib.parse import quote

import numpy as np
import pytest

from streamcpd_connectors.records.keys import series_key
from support.browser import chromium, overflows, visit
from support.proxy import proxy_under
from support.system import running, series

MARKUP = '"><img src=x><script>document.title="run"</script>{{7*7}}'
DB, WEB = series("shop", "db"), series("shop", "web")
ODD = series_key("latency", {"service": MARKUP, "pod": "&?#/" + "x" * 200})
CALM = {DB: 100, WEB: 50, ODD: 10}
DAILY = series("daily", "web")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def system():
    """One incident has recovered, and the shop's is open. A third group only has its season."""
    days = 100 + 60 * np.sin(np.arange(1500) * 2 * np.pi / 288)
    odd = np.repeat([10, 90, 10], [1300, 20, 180])
    slow = np.arange(1500) >= 1480
    with running() as system:
        system.feed(1500, {DB: 100 + 800 * slow, WEB: 50 + 40 * slow, ODD: odd, DAILY: days})
        yield system


def test_the_api_gives_the_latest_notice_of_the_open_and_then_of_the_closed(system):
    answer = system.get("/api/incidents")
    assert answer.headers["Content-Type"] == "application/json"
    first, second = answer.json()["incidents"]
    assert first == system.tracker.open[0].to_dict()
    assert (second["group"], second["outcome"]) == ({"service": MARKUP}, "recovered")


def test_from_the_overview_to_an_incident_and_its_series_by_keyboard(browser, system):
    def go_to(text):
        for _ in range(10):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent") == text:
                with page.expect_navigation():
                    return page.keyboard.press("Enter")
        pytest.fail(f"{text} cannot be reached")

    with visit(browser, system.url) as page:
        assert page.locator("h1").inner_text() == "1 open incident"
        assert page.locator(".badge").all_inner_texts() == ["open", "recovered"]
        assert "Healthy. Watching 4 series" in page.locator("#status").inner_text()
        go_to("service=shop")
        assert page.url == f"{system.url}/incidents/{system.tracker.open[0].id}"
        assert page.locator(".member a").all_inner_texts() == ["latency of db", "latency of web"]
        regions = [each.bounding_box() for each in page.locator("path.during").all()]
        chart = page.locator(".plot svg").first.bounding_box()
        assert regions[0]["x"] == regions[1]["x"] > chart["x"] + 0.8 * chart["width"]
        assert page.locator(".notices b").all_inner_texts() == ["opened"]
        assert "value rose from" in page.locator(".changes").inner_text()
        go_to("latency of db")
        assert "has an open incident" in page.locator("#verdict").inner_text()
        assert not page.complaints
        assert all(url.startswith(system.url) for url in page.asked)


def test_a_series_that_did_not_page_can_be_found_and_says_why(browser, system):
    with visit(browser, system.url) as page:
        page.get_by_label("Find a series").fill("DAILY web")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        page.locator("main a").click()
        assert re.search(r"now \d?\d% of what opens", page.locator("#verdict").inner_text())
        top, bottom = map(float, page.locator("#season .limits span").all_inner_texts())
        assert (top, bottom) == pytest.approx((160, 40), rel=0.1)  # The noise is 3%.
        page.goto(f"{system.url}/search?q=absent")
        assert "cannot page" in page.locator("main").inner_text()


def test_labels_stay_text_and_fit_a_phone_in_the_dark(browser, system):
    phone = {"viewport": {"width": 360, "height": 700}, "color_scheme": "dark"}
    closed = system.board.closed_stories()[0].id
    with visit(browser, system.url, **phone) as page:
        paths = "/", f"/incidents/{closed}", f"/search?q={quote('<img src=x>')}"
        for path in (*paths, f"/series?key={quote(ODD)}"):
            policy = page.goto(system.url + path).headers["content-security-policy"]
            assert "default-src 'none'" in policy and "unsafe" not in policy
            assert "<img src=x><script>" in page.locator("main").inner_text()
            assert not page.locator("img, main script").count() and not overflows(page)
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 29)"
        assert not page.complaints


def test_it_keeps_itself_current_keeps_the_focus_and_says_when_it_cannot(browser):
    with browser.new_context() as context:
        page = context.new_page()
        with running() as system:
            system.feed(100, CALM)
            page.goto(system.url)
            assert "Still learning what is usual for 3" in page.locator("#status").inner_text()
            page.locator("#status a").focus()
            system.feed(910, CALM | {DB: [100] * 900 + [900] * 10})
            system.board.partitions = ["readings 0", "readings 3"]
            system.serving.readiness.obstacle = "the brokers are gone"
            page.get_by_text("Not healthy: the brokers are gone").wait_for()
            assert page.title().startswith("1 open incident")
            assert "2 partitions: readings 0, readings 3" in page.locator("#status").inner_text()
            assert page.evaluate("document.activeElement.textContent") == "3 series"
        page.get_by_text("The service does not answer").wait_for()
        assert page.locator(".cards li").count() == 1


@pytest.mark.parametrize("strips", [True, False])
def test_it_works_behind_a_path_prefix(browser, strips):
    with running(external_url="https://example.com/ops/cpd") as system:
        system.feed(1010, CALM | {DB: [100] * 1000 + [900] * 10})
        upstream = system.url + "/ops/cpd" * (not strips)
        with proxy_under("/ops/cpd", upstream) as url, visit(browser, f"{url}/") as page:
            for link in ("h3 a", ".member a", "header button", ".home"):
                with page.expect_navigation():
                    page.locator(link).first.click()
            assert page.url == f"{url}/"
            assert not page.complaints


def test_long_lists_are_cut_into_pages_and_odd_requests_are_answered():
    calm = {series(f"s{number}", "db"): 100 for number in range(120)}
    with running() as system:
        system.feed(410, dict.fromkeys(calm, [100] * 400 + [9000] * 10))
        pages = [system.get(f"/?page={n}").data.decode() for n in (1, 2, 3, 99, "x", "9" * 5000)]
        assert [page.count("<h3>") for page in pages] == [50, 50, 20, 20, 50, 50]
        assert len({*re.findall(r"incidents/(\w+)", "".join(pages))}) == 120
        assert system.get("/search?q=latency").data.count(b"<li>") == 100
        assert len(system.get("/api/incidents").json()["incidents"]) == 120
        for path in ("/incidents/0", "/incidents/", "/series", "/series?key=%ff", "/a/b/page.js"):
            assert system.get(path).status == 404


def test_a_visitor_who_stalls_holds_up_neither_the_stream_nor_others():
    with running() as system, socket.socket() as mute, socket.socket() as deaf:
        system.feed(1000, CALM)
        for visitor, said in ((mute, b"GET / HT"), (deaf, b"GET / HTTP/1.0\r\n\r\n")):
            visitor.connect(("127.0.0.1", int(system.url.rpartition(":")[2])))
            visitor.sendall(said)
        system.feed(10, CALM | {DB: 900})
        assert b"1 open incident" in system.get("/").data
        mute.sendall(b"TP/1.0\r\n\r\n")  # It has not timed out, so nobody waited for that.
        assert mute.recv(12) == b"HTTP/1.0 200"


def test_no_page_leaves_the_metrics_and_gives_alerts_no_link():
    with running(no_page=True) as system:
        system.feed(1010, {DB: [100] * 1000 + [900] * 10})
        assert [system.get(path).status for path in ("/", "/api/incidents")] == [404, 404]
        (alert,) = system.samples("incident_alert_timestamp_seconds")
        assert "link" not in alert.labels


def test_the_live_demo_opens_worsens_and_recovers(browser):
    """In time that is faster still."""
    code = "from streamcpd_connectors import cli; import streamcpd_connectors.cli.live_demo as d\n"
    code += "d.MINUTES_A_SECOND *= 5; cli.main()"
    command = [sys.executable, "-c", code, "demo", "--live"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as demo:
        try:
            url = next(found[0] for line in demo.stderr if (found := re.search(r"http\S+", line)))
            rows = [demo.stdout.readline() for _ in range(4)][1:]
            with visit(browser, url) as page:
                page.locator("li:has(.recovered) h3 a").last.click()
                told = page.locator(".notices b")
                told.first.wait_for()
                assert told.all_inner_texts() == ["opened", "worsened", "recovered"]
                assert page.locator(".member a").first.inner_text() == "latency_ms of db"
        finally:
            demo.kill()
    assert all("service=checkout" in row for row in rows)
