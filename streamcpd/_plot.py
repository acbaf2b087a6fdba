"""Draw series with their regimes, changes and incidents."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcpd._events import ChangeEvent
from streamcpd._incidents.notices import Incident
from streamcpd._input.features import Features
from streamcpd._input.frames import series_name, unpack
from streamcpd._input.long_frames import each_series, read_long_frame
from streamcpd._kernels.robust import CLIP, level_and_spread
from streamcpd._results import Segmentation
from streamcpd._sentence import what_moved

_MOST_LINES = 12
_MOST_CAPTIONS = 6  # In a panel. More would cover each other.
_WIDTH, _PANEL_HEIGHT = 10.0, 2.2  # Inches.
_CHANGE_COLOUR, _INCIDENT_COLOUR, _REGIME_COLOUR = "#c2185b", "#f9a825", "#333333"


class Line(NamedTuple):
    """One feature of one series."""

    key: str | None
    feature: str
    values: np.ndarray
    times: np.ndarray | None

    @property
    def name(self) -> str:
        return self.feature if self.key is None else f"{self.key}: {self.feature}"

    @property
    def has_clock(self) -> bool:
        """Text may be a date in any form, so it is drawn at its position."""
        return self.times is not None and not isinstance(self.times[0], str)

    @property
    def xs(self) -> np.ndarray:
        if self.times is not None and self.has_clock:
            return self.times
        return np.arange(len(self.values))

    def x_at(self, time: Any) -> Any:
        if self.times is None or self.has_clock:
            return time
        return min(int(np.searchsorted(self.times, str(time))), len(self.times) - 1)


def plot(data: Any, results: Any, ax: Any = None, *, key: Any = None, time: Any = None) -> Any:
    """Draw series, the regimes between their changes, and incidents. It needs matplotlib.

    Parameters
    ----------
    data
        What was given to ``segment``, or to the ``update_many`` of a monitor or a fleet.
    results
        What that returned, or any list of changes and incidents.
    ax
        The matplotlib axes to draw all the lines on. By default a new figure has a panel for each
        feature of each series. Of more than 12, those with results are drawn first.
    key, time
        The columns of a long frame, as for ``segment``. Those of a result of ``segment`` are known,
        and a key in columns of text is found.

    Returns
    -------
    The axes: those of the top panel, if there are several.
    """
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError("plot needs matplotlib: pip install 'streamcpd[plot]'") from None
    changes, incidents = _sorted_out(results)
    if isinstance(results, Segmentation) and key is None and time is None:
        key, time = results._read_by
    keys = {change.key for change in changes}
    keys |= {member.key for incident in incidents for member in incident.members}
    if key is None:
        key = _key_columns(data, keys - {None}, time)
    lines = _chosen(list(_lines(data, key, time)), changes, incidents)
    panels = _new_panels(len(lines)) if ax is None else [ax] * len(lines)
    for line, panel in zip(lines, panels, strict=True):
        own = [change for change in changes if change.key in (line.key, None) or key is None]
        is_alone = ax is None or len(lines) == 1
        _draw_line(panel, line, own, is_alone)
        _draw_changes(panel, line, own)
        _draw_incidents(panel, line, incidents)
    if ax is None:
        _shorten_dates(panels[-1])
    elif len(lines) > 1:
        ax.legend(fontsize="small")
    return panels[0]


def _sorted_out(results: Any) -> tuple[list[ChangeEvent], list[Incident]]:
    """The changes, and the last notice of each incident."""
    items = [*results.changes, *results.incidents] if hasattr(results, "incidents") else [*results]
    for item in items:
        if not isinstance(item, ChangeEvent | Incident):
            raise TypeError(f"results must be changes or incidents, not {type(item).__name__}")
    incidents = {item.id: item for item in items if isinstance(item, Incident)}
    return [item for item in items if isinstance(item, ChangeEvent)], list(incidents.values())


def _key_columns(data: Any, keys: set[Any], time: Any) -> list[str] | None:
    """The columns of text that give these keys. None if the data are one series."""
    columns = unpack(data, None)[0]
    if not keys or not isinstance(columns, dict):
        return None
    texts = [name for name, column in columns.items() if isinstance(column[0], str)]
    texts = [name for name in texts if name != time]
    for names in [*([name] for name in columns if name != time), texts]:
        with contextlib.suppress(ValueError):  # That was the only column.
            if keys <= set(read_long_frame(data, names, time).keys):
                return names
    if len(keys) > 1:
        raise ValueError("the results are of several series: name the frame's key columns in key=")
    return None


def _lines(data: Any, key: Any, time: Any) -> Iterator[Line]:
    for name, xs, times in each_series(data, None, key, time):
        xs, times = unpack(xs, times)
        rows, features, _, _ = Features().read(xs)
        names = features.names
        if names == ("value",):
            names = (series_name(data) or "value",)
        for feature, values in zip(names, rows.T, strict=True):
            if len(values):
                yield Line(name, feature, np.ascontiguousarray(values), times)


def _chosen(lines: list[Line], changes: list[ChangeEvent], incidents: list[Incident]) -> list[Line]:
    if not lines:
        raise ValueError("there is nothing to draw: the data hold no numbers")
    if len(lines) <= _MOST_LINES:
        return lines
    named = [(member.key, member.feature) for each in incidents for member in each.members]
    named += [(change.key, change.features[0].name) for change in changes if change.features]
    rank = {name: place for place, name in enumerate(dict.fromkeys(named))}
    warnings.warn(
        f"only {_MOST_LINES} of {len(lines):,} lines are drawn: pass less data for others",
        stacklevel=3,
    )
    return sorted(lines, key=lambda line: rank.get(line[:2], len(rank)))[:_MOST_LINES]


def _new_panels(count: int) -> Sequence[Any]:
    from matplotlib import pyplot

    size = _WIDTH, 0.8 + _PANEL_HEIGHT * count
    _, panels = pyplot.subplots(count, sharex=True, squeeze=False, figsize=size, layout="tight")
    return list(panels[:, 0])


def _shorten_dates(panel: Any) -> None:
    from matplotlib import dates

    locator = panel.xaxis.get_major_locator()
    if isinstance(locator, dates.AutoDateLocator):
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, locator.tz))


def _draw_line(panel: Any, line: Line, changes: list[ChangeEvent], is_alone: bool) -> None:
    """The values, and each regime's level with a band of one spread around it."""
    xs = line.xs
    label = line.name.replace("$", r"\$")  # Or matplotlib would read it as mathematics.
    panel.plot(xs, line.values, linewidth=0.8, label=label)
    if is_alone:
        panel.set_title(label, loc="left", fontsize="medium")
    cuts = {0, len(xs), *(_position(line, change) for change in changes)}
    for start, end in itertools.pairwise(sorted(cuts)):
        level, spread, _ = level_and_spread(line.values[start:end], CLIP)
        span = xs[[start, min(end, len(xs) - 1)]]
        panel.plot(span, [level, level], color=_REGIME_COLOUR, linewidth=1.2, gid="regime")
        panel.fill_between(
            span, level - spread, level + spread, color=_REGIME_COLOUR, alpha=0.1, linewidth=0
        )


def _position(line: Line, change: ChangeEvent) -> int:
    """By its time if it can be, for a monitor's index also counts its earlier batches."""
    if line.times is not None and change.time is not None:
        if change.index < len(line.times) and line.times[change.index] == change.time:
            return change.index
        if len(found := np.flatnonzero(line.times == change.time)):
            return int(found[0])
    if change.index >= len(line.values):
        raise ValueError(
            f"a change is at point {change.index:,}, but the data have {len(line.values):,}: "
            "pass all the points that the results came from"
        )
    return change.index


def _draw_changes(panel: Any, line: Line, changes: list[ChangeEvent]) -> None:
    """A change is bold, and has its caption, in the panel of its leading feature."""
    led = [each for each in changes if not each.features or each.features[0].name == line.feature]
    for change in changes:
        x = line.xs[_position(line, change)]
        strength = 1.0 if change in led else 0.3
        panel.axvline(x, color=_CHANGE_COLOUR, linewidth=1.2, alpha=strength, gid="change")
    for row, change in enumerate(led if len(led) <= _MOST_CAPTIONS else ()):
        position = _position(line, change)
        is_late = position > 0.7 * len(line.values)
        panel.annotate(
            what_moved(change),
            (line.xs[position], 1),
            xycoords=("data", "axes fraction"),
            xytext=(-4 if is_late else 4, -12 - 13 * row),
            textcoords="offset points",
            horizontalalignment="right" if is_late else "left",
            color=_CHANGE_COLOUR,
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
            parse_math=False,
            in_layout=False,
        )


def _draw_incidents(panel: Any, line: Line, incidents: list[Incident]) -> None:
    """From its start to its closing, or to the end of the data if it is still open."""
    for incident in incidents:
        for member in incident.members:
            if member.feature in (line.feature, "value") and line.key in (member.key, None):
                end = line.xs[-1]
                if incident.status == "closed":
                    end = line.x_at(incident.detected_time)
                start = line.x_at(incident.time)
                panel.axvspan(start, end, color=_INCIDENT_COLOUR, alpha=0.3, gid="incident")
                break
