"""The labels of an incident's alerts, their cap, and the judging of several queries as one."""

import pytest

from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.service import judging
from streamcpd_connectors.sinks.board import Board
from support.system import running, series

ALERT = "incident_alert_timestamp_seconds"
WATCHES = Watches(
    [
        Watch("db", labels={"severity": "ticket", "team": "data"}, keys=['*"db"*']),
        Watch("web", labels={"severity": "page", "team": "shop", "link": "x"}, keys=['*"web*']),
    ]
)
DB, WEB, OTHER_WEB = (series("shop", pod) for pod in ("db", "web-1", "web-2"))
CALM = {DB: 100, WEB: 100, OTHER_WEB: 100}


def alerts(system):
    return {sample.labels["stage"]: sample.labels for sample in system.samples(ALERT)}


def test_an_alert_never_changes_and_a_graver_watch_raises_another_beside_it():
    with running(WATCHES) as system:
        system.feed(1000, CALM)
        assert not alerts(system)
        system.feed(10, CALM | {DB: 300})
        (first,) = alerts(system).values()
        shared = {"service": "shop", "pod": "db", "metric": "latency", "watch": "db"}
        assert first.items() >= {**shared, "team": "data", "severity": "ticket"}.items()
        assert first["link"] == f"{system.url}/incidents/{first['incident']}"
        system.feed(10, CALM | {DB: 300, WEB: 200})
        spread = alerts(system)["spread"]
        assert spread.items() >= {"severity": "page", "team": "shop", "exported_link": "x"}.items()
        system.feed(10, {DB: 300, WEB: 200, OTHER_WEB: 200})
        standing = alerts(system)
        assert (standing["opened"], standing["spread"]) == (first, spread)

        # Another worker, which has only the tracker's state, raises the same alerts.
        with running(WATCHES) as heir:
            for unit in system.tracker.units():
                heir.tracker.load(system.tracker.dump(unit))
            heir.board.holding([heir.tracker])
            inherited = alerts(heir)
        for labels in (*inherited.values(), *standing.values()):
            del labels["link"], labels["summary"]
        assert inherited == standing

        system.feed(40, CALM)
        assert not alerts(system)
        assert [x.labels["incident"] for x in system.samples("incident_closed")] == [
            first["incident"]
        ]


def test_past_the_cap_the_named_keep_their_places_and_the_rest_are_counted():
    calm = {series(f"s{number}", pod): 100 for number in range(5) for pod in ("db", "web")}

    def named():
        return {sample.labels["service"] for sample in system.samples(ALERT)}

    def unnamed():
        return {x.labels["severity"]: x.value for x in system.samples("unnamed_incidents")}

    with running(WATCHES, cap=2) as system:
        system.feed(1000, calm)
        assert unnamed() == {"warning": 0}
        first = {series("s0", "db"): 500}
        system.feed(10, calm | first)
        assert named() == {"s0"}
        later = {series("s1", "db"): 500, series("s2", "web"): 500, series("s3", "db"): 500}
        system.feed(10, calm | first | later)
        assert (named(), unnamed()) == ({"s0", "s2"}, {"ticket": 2})
        system.feed(30, calm | later)
        assert "s0" not in named() and unnamed() == {"ticket": 1}


def test_a_partition_that_moves_away_does_not_close_its_incidents():
    with running() as system:
        system.feed(1010, {DB: [100] * 1000 + [500] * 10})
        assert alerts(system)
        system.board.holding([])
        assert not alerts(system) and not system.samples("incident_closed")


def test_what_was_open_in_the_past_raises_no_alert_while_the_past_is_read():
    with running() as system:
        system.board.is_current = False
        system.feed(1010, {DB: [100] * 1000 + [500] * 10})
        assert not alerts(system)


@pytest.fixture
def two_queries(monkeypatch):
    monkeypatch.setattr(judging, "PATIENCE_SECONDS", -1)  # Any wait is too long.
    board = Board()
    judge = judging.Judging({}, board)
    judge.followers = [judging.Progress("", read_until=0, started=5000) for _ in range(2)]
    for follower in judge.followers:
        judge.advanced(follower, 1000, old_until=5000)
        follower.is_reading = False
    return board, judge, *judge.followers


def test_in_the_past_a_query_waits_for_those_behind_it(two_queries):
    board, judge, quick, slow = two_queries
    judge.advanced(quick, 9000, old_until=5000)
    assert judge.may_read(slow) and not judge.may_read(quick) and not board.is_current
    judge.advanced(slow, 6000, old_until=5000)
    assert judge.may_read(quick) and board.is_current


def test_a_query_is_left_out_while_it_alone_is_stuck(two_queries):
    board, judge, quick, slow = two_queries
    quick.is_reading = slow.is_reading = True
    judge.judge()
    assert not slow.is_left_out  # The server may be down.
    judge.advanced(quick, 9000, old_until=5000)
    assert slow.is_left_out and board.is_current
    judge.advanced(slow, 9000, old_until=5000)
    assert not slow.is_left_out
