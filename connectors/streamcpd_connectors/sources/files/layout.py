"""Gives each column a role: time, key, feature, or left out for a stated reason."""

from collections.abc import Collection, Sequence

import numpy as np

from streamcpd_connectors.records import names as naming
from streamcpd_connectors.records.features import (
    A_TIME,
    AN_ID,
    EXCLUDED,
    NOT_ASKED,
    TEXT,
    suggestion,
)
from streamcpd_connectors.records.notices import listed
from streamcpd_connectors.records.numbers import is_missing
from streamcpd_connectors.sources.files.block import Block, Cells, quoted, tidy
from streamcpd_connectors.sources.files.request import Request
from streamcpd_connectors.sources.files.time_choice import (
    find_time,
    holds_dates,
    holds_numbers,
    rough_numbers,
    sample,
)

ROW_NUMBER, EMPTY = "row number", "empty"


class Layout:
    """The roles of a table's columns. A column that has shown no value yet is decided later."""

    def __init__(self, first: Block, request: Request) -> None:
        self.request = request
        names = list(first.columns)
        self.key = _select(request.key, names, "--key") or list(filter(None, [first.key]))
        self.wanted = _select(request.columns, names, "--columns")
        self.left_out = dict.fromkeys(_select(request.exclude, names, "--exclude"), EXCLUDED)
        spoken_for = {*self.key, *self.wanted, *self.left_out}
        counters = request.records.counter_names
        self.counters = [name for name in names if naming.any_named([name], counters)]
        free = [name for name in names if name not in spoken_for and name not in self.counters]
        named = request.time
        has_features = bool(self.wanted or self.counters or request.records.every)
        if named is not None and named.lower() == "none" and named not in names:
            self.time = None
        elif named is not None or len(free) > 1 or has_features:
            self.time = find_time(first, free, named and _find(named, names, "--time"))
        else:
            self.time = None
        self.taken = {*self.key, self.time and self.time.name, self.time and self.time.clock}
        self.numeric: list[str] = []
        self.textual: list[str] = []
        self.row_number: str | None = None

    def admit(self, block: Block) -> list[str]:
        """Decide on the columns that show their first values, and return their names."""
        known = {*self.taken, *self.numeric, *self.textual}
        known |= {name for name, reason in self.left_out.items() if reason != EMPTY}
        new = [name for name in block.columns if name not in known]
        for name in new:
            self.left_out.pop(name, None)
            if reason := self._assign(name, block.columns[name], block.typed):
                self.left_out[name] = reason
        numbering = [name for name in new if self.left_out.get(name) == ROW_NUMBER]
        doubtful = [name for name in new if self.left_out.get(name) == A_TIME] + numbering
        if doubtful and not (self.numeric or self.textual or self.request.records.every):
            self.numeric.append(doubtful[-1])  # With nothing else to watch, it must be the data.
            del self.left_out[doubtful[-1]]
        self.row_number = self.row_number or next(filter(self.left_out.get, numbering), None)
        return [name for name in new if self.left_out.get(name) != EMPTY]

    def _assign(self, name: str, cells: Cells, typed: bool) -> str | None:
        """Make the column a feature, or return why not."""
        if self.wanted and name not in self.wanted:
            return NOT_ASKED
        asked = name in self.wanted or name in self.counters
        if _is_empty(cells):
            return EMPTY
        if holds_numbers(cells):
            if not asked and (reason := self._why_no_measure(name, cells, typed)):
                return reason
            if self.request.whole_cells and not asked:
                return "numbers"
            (self.textual if self.request.whole_cells else self.numeric).append(name)
        elif not asked and holds_dates(cells):
            return "dates"
        elif self.request.shape != "numbers":
            self.textual.append(name)
        elif asked:
            raise ValueError(
                f"column {quoted(name)} holds text, such as {quoted(sample(cells)[0])}; "
                "use --key to split by it, or --distance gower to watch it"
            )
        else:
            return TEXT
        return None

    def _why_no_measure(self, name: str, cells: Cells, typed: bool) -> str | None:
        values = rough_numbers(cells)
        if not naming.names_counter(name) and _counts_rows(name, values):
            return ROW_NUMBER
        if self.request.records.every and naming.names_id(name):
            return AN_ID
        if not isinstance(cells, np.ndarray) and self.request.shape == "numbers":
            if typed:
                is_id = naming.names_id(name) or any(map(naming.is_padded, sample(cells)))
            else:  # In a table all is text. Measures may be padded, and vmstat's "id" is idle.
                is_id = naming.names_id(name) and name.lower() != "id" and not np.any(values % 1)
            if is_id:
                return AN_ID
        if typed and naming.names_time(name):
            return A_TIME
        if naming.hints_at_time(name) and values.size and naming.is_epoch(np.median(values)):
            return A_TIME if typed or _runs_one_way(values) else None
        return None


def _is_empty(cells: Cells) -> bool:
    if isinstance(cells, np.ndarray):
        return bool(np.isnan(cells).all())
    return not any(cells) or all(map(is_missing, cells))


def _counts_rows(name: str, values: np.ndarray) -> bool:
    if len(values) < 3 or np.any(values != np.rint(values)):
        return False
    steps = np.diff(values)
    if np.all(steps == 1) or np.all(steps == -1):
        return True
    # A filtered table keeps its old numbers, and each key may count from the start again.
    return naming.names_row_number(name) and _runs_one_way(values)


def _runs_one_way(values: np.ndarray) -> bool:
    steps = np.diff(values)
    moves = np.sign(steps[steps != 0])
    return bool(len(moves) > 2 and abs(moves.mean()) >= 0.9)


def _select(asked: Sequence[str], names: Collection[str], flag: str) -> list[str]:
    """Resolve names given with commas between them. "a" stands for "a.0", "a.1" and so on."""
    found = []
    for text in asked:
        for part in [text] if tidy(text) in names else filter(str.strip, text.split(",")):
            inner = [name for name in names if naming.is_named(name, tidy(part))]
            found += inner if inner and tidy(part) not in names else [_find(part, names, flag)]
    return list(dict.fromkeys(found))


def _find(asked: str, names: Collection[str], flag: str) -> str:
    if tidy(asked) in names:
        return tidy(asked)
    matches = [name for name in names if naming.loose(name) == naming.loose(asked)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise ValueError(f"{flag} {quoted(asked)} could be any of {listed(matches)}")
    hint = f"; the columns are {listed(names)}{suggestion(asked, names)}"
    raise ValueError(f"{flag}: there is no column {quoted(asked)}{hint}")
