"""Finds the time column without being told its name."""

import re
from dataclasses import dataclass

import numpy as np

from streamcpd_connectors.records.dates import is_clock
from streamcpd_connectors.records.names import loose, names_counter
from streamcpd_connectors.records.numbers import is_missing, looks_like_number
from streamcpd_connectors.sources.files.block import Block, Cells, as_text
from streamcpd_connectors.sources.files.numbers import NumberColumn
from streamcpd_connectors.sources.files.times import are_serials, epoch_scale, looks_like_date

_TIME_NAME = re.compile(
    r"(unix|epoch|event)?(t|ts|time|date|datetime|timestamp|epoch|unix|year|day|zeit|datum|when)"
    r"(s|ms|us|ns|sec|seconds|millis|utc|raw)?|elapsed|seconds"
)
_TIME_WORD = re.compile(r"time|date|stamp|epoch|created|(^|[\W_])(ts|at)$", re.IGNORECASE)
_SAMPLE_CELLS = 50


@dataclass(frozen=True)
class TimeSource:
    """The time column, and the column with the time of day if that is kept apart."""

    name: str
    clock: str | None = None

    def cells(self, block: Block) -> Cells:
        blank = [""] * len(block.lines)
        dates = block.columns.get(self.name, blank)
        if self.clock is None:
            return dates
        pairs = zip(as_text(dates), as_text(block.columns.get(self.clock, blank)), strict=True)
        return [
            f"{date.strip().removesuffix(' 00:00:00')} {clock.strip()}" for date, clock in pairs
        ]


def sample(cells: Cells) -> list[str]:
    """Some cells that are not missing, from all over the block."""
    for stride in (max(len(cells) // _SAMPLE_CELLS, 1) | 1, 1):
        present = [cell for cell in as_text(cells[::stride]) if not is_missing(cell)]
        if len(present) >= _SAMPLE_CELLS / 2:
            break
    return present[: 2 * _SAMPLE_CELLS]


def holds_numbers(cells: Cells) -> bool:
    present = sample(cells)
    return sum(map(looks_like_number, present)) > len(present) / 2


def holds_dates(cells: Cells) -> bool:
    present = sample(cells)
    return sum(map(looks_like_date, present)) > len(present) / 2


def rough_numbers(cells: Cells) -> np.ndarray:
    """The first readable values, good enough to tell a column's role."""
    values, _ = NumberColumn(None, lambda *_: ".").read(cells[:2000])
    return values[np.abs(values) < 1e30]


def find_time(block: Block, candidates: list[str], named: str | None) -> TimeSource | None:
    """Prefer dates, then numbers that run one way and are named or sized like times."""
    texts = [name for name in candidates if not holds_numbers(block.columns[name])]
    clocks = [n for n in texts if (cells := sample(block.columns[n])) and all(map(is_clock, cells))]
    dates = [name for name in texts if holds_dates(block.columns[name])]
    dates.sort(key=lambda name: not _TIME_NAME.fullmatch(loose(name)))
    if named in clocks and dates:
        return TimeSource(dates[0], named)
    if dates and named in (None, *dates):
        date = named or dates[0]
        has_clock = any(re.search(r":(?!00:00$|00$)", cell) for cell in sample(block.columns[date]))
        return TimeSource(date, clocks[0] if clocks and not has_clock else None)
    if named:
        return TimeSource(named)
    numbers = [name for name in candidates if name not in texts and not names_counter(name)]
    found = [name for name in numbers if _counts_time(name, block, name == candidates[0])]
    found.sort(key=lambda name: not _TIME_NAME.fullmatch(loose(name)))
    found += clocks + [name for name in texts if loose(name) in ("time", "date", "timestamp")]
    return TimeSource(found[0]) if found else None


def _counts_time(name: str, block: Block, comes_first: bool) -> bool:
    exact, hinted = _TIME_NAME.fullmatch(loose(name)), _TIME_WORD.search(name)
    likely = exact or hinted or comes_first
    values = rough_numbers(block.columns[name] if likely else block.columns[name][:20])
    if not values.size:
        return False
    steps = np.sign(np.diff(values))
    moves = np.count_nonzero(steps)
    one_way = abs(steps.sum()) >= 0.8 * moves
    typical = float(np.median(values))
    if exact:
        return bool(one_way or epoch_scale(typical, earliest=1e8) or are_serials(name, values))
    if likely and one_way and moves and are_serials(name, values):
        return bool(hinted or np.any(values % 1))
    if not (one_way and moves and epoch_scale(typical, earliest=9e8)):
        return False
    # Under any other name it may be a counter, unless it ticks like a clock.
    return bool(likely or (moves > 2 and np.unique(np.diff(values)[steps != 0]).size == 1))
