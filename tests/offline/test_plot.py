import sys
from pathlib import Path

import matplotlib
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot

from streamcpd import Fleet, Monitor, plot, segment
from support.noise import normal, stepped

matplotlib.use("agg")

STEP = stepped(normal(200), 120, 10)
TIMES = pd.date_range("2026-01-01", periods=2200, freq="5min")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(ax, what):
    ax.figure.canvas.draw()
    return [artist for artist in ax.get_children() if artist.get_gid() == what]


def two_hosts():
    slow = np.repeat([100, 400, 100], [2000, 30, 170])
    ms = np.c_[100 + normal(2200), slow + normal(2200, 1)].ravel()
    return pd.DataFrame({"at": TIMES.repeat(2), "host": ["a", "b"] * 2200, "ms": ms})


def test_a_series_is_drawn_on_given_axes_with_its_change_and_regimes():
    ax = pyplot.subplots()[1]
    assert plot(STEP, segment(STEP, alpha=1e-3), ax) is ax
    assert (ax.lines[0].get_ydata() == STEP).all()
    assert [line.get_xdata()[0] for line in drawn(ax, "change")] == [120]
    levels = [line.get_ydata()[0] for line in drawn(ax, "regime")]
    assert levels == pytest.approx([STEP[:120].mean(), STEP[120:].mean()], abs=0.05)


def test_a_later_batch_of_a_monitor_is_drawn_by_its_times():
    series, monitor = pd.Series(STEP, TIMES[:200]), Monitor(arl=1e7)
    monitor.update_many(series[:100])
    ax = plot(series[100:], monitor.update_many(series[100:]))
    assert [line.get_xdata()[0] for line in drawn(ax, "change")] == [TIMES[120]]


def test_each_series_of_a_long_frame_has_a_panel_and_its_own_changes():
    frame = two_hosts()
    panels = plot(frame, segment(frame, key="host", alpha=1e-4)).figure.axes
    assert [panel.get_title("left") for panel in panels] == ["a: ms", "b: ms"]
    assert [len(drawn(panel, "change")) for panel in panels] == [0, 2]


def test_an_incident_is_shaded_on_its_member():
    frame = two_hosts()
    found = Fleet().update_many(frame, key="host")
    calm, slow = plot(frame, found).figure.axes
    (shade,) = drawn(slow, "incident")
    assert not drawn(calm, "incident")
    edges = dates.date2num([found.incidents[0].time, found.incidents[-1].detected_time])
    assert [shade.get_x(), shade.get_x() + shade.get_width()] == pytest.approx(edges, abs=1e-6)
    assert found.incidents.to_frame()["status"].tolist() == ["opened", "closed"]


def test_of_many_features_the_one_that_changed_is_drawn_first():
    frame = pd.DataFrame(normal((200, 20))).assign(**{r"$\bad{$": STEP})
    with pytest.warns(UserWarning, match="only 12 of 21"):
        ax = plot(frame, segment(frame, alpha=1e-3))
    assert "bad" in ax.get_title("left") and drawn(ax, "change")  # Drawing it raised no error.


def test_what_cannot_be_drawn_says_why(monkeypatch):
    with pytest.raises(TypeError, match="changes or incidents, not int"):
        plot(STEP, [120])
    with pytest.raises(ValueError, match="pass all the points"):
        plot(STEP[:50], segment(STEP))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"streamcpd\[plot\]"):
        plot(STEP, [])


def test_the_notebook_goes_from_a_file_to_plots_and_tables(tmp_path, monkeypatch):
    examples = Path(__file__).parents[2] / "examples"
    notebook = nbformat.read(examples / "from_csv_to_changes.ipynb", as_version=4)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient.execute(notebook, cwd=examples, timeout=600)
    outputs = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert sum("image/png" in output for output in outputs) == 2
    tables = " ".join(output.get("text/html", "") for output in outputs)
    assert "orders fell" in tables and "vibration is rougher" in tables and "spread" in tables
