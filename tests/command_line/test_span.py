"""The time that a replay is taken to cover."""

import numpy as np
import pandas as pd
import pytest

from streamcpd_connectors.sinks.span import Span

DAY = 86_400.0
HISTORIES = {
    "daily": DAY * np.arange(40),
    "monthly": DAY * np.cumsum(np.tile([31, 28, 31, 30], 9)),
    "with a night between": np.r_[300 * np.arange(30), DAY + 300 * np.arange(10)],
    "a year, and a last point a month later": np.r_[3600 * np.arange(8760), 395 * DAY],
}


@pytest.mark.parametrize("name", HISTORIES)
def test_a_history_keeps_its_ends_and_loses_a_stray(name):
    stamps = 1.7e9 + HISTORIES[name]
    for strays in ([], [0.0, np.nan, 4e9]):
        span = Span()
        for part in np.array_split(np.insert(stamps, 20, strays), 3):
            span.add(part)
        assert span.ends == (stamps[0], stamps[-1])


def test_a_wrong_stamp_does_not_make_alerts_look_rare(run, tmp_path):
    values = np.random.default_rng(0).normal(np.repeat([10, 20], 241))
    frame = pd.DataFrame({"time": pd.date_range("2026-03-02", periods=482, freq="1h"), "x": values})
    frame.loc[100, "time"] = pd.Timestamp("1970-01-01")
    frame.to_csv("x.csv", index=False)
    (tmp_path / "w.toml").write_text("arl = 1e6")
    assert "(1 in 20 days," in run("watch", "x.csv", "--config", "w.toml").err
