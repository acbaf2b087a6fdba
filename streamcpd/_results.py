"""Results are lists. They also make a table, and show as one in a notebook."""

import html
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

from streamcpd._events import ChangeEvent

Item = TypeVar("Item")
Row = dict[str, Any]

_BACKENDS = ("pandas", "polars", "pyarrow")
_MOST_SHOWN = 60  # Rows of a notebook's table, as in pandas.
_OF_THE_LEAD = ("level_before", "level_after", "spread_before", "spread_after", "category")


class Results(list[Item]):
    """A list whose items are the rows of a table."""

    __slots__ = ()
    _COLUMNS: ClassVar[tuple[str, ...]]
    _SHOWN: ClassVar[tuple[str, ...]]  # Those that a notebook has room for.

    def to_frame(self, backend: str = "pandas") -> Any:
        """Return a table with a row for each item.

        Parameters
        ----------
        backend
            The library whose frame to make: "pandas", "polars" or "pyarrow".
        """
        return _frame([self._row(item) for item in self], self._COLUMNS, backend)

    def _row(self, item: Item) -> Row:
        raise NotImplementedError

    def _repr_html_(self) -> str | None:
        if not self:
            return None  # The notebook then shows [].
        rows = [self._row(item) for item in self[:_MOST_SHOWN]]
        names = [name for name in self._SHOWN if any(row[name] is not None for row in rows)]
        lines = [_html_row("th", names)]
        lines += [_html_row("td", [row[name] for name in names]) for row in rows]
        table = f"<table>{''.join(lines)}</table>"
        if len(self) > len(rows):
            table += f"<p>The first {len(rows)} of {len(self):,}. to_frame() has them all.</p>"
        return table


class Changes(Results[ChangeEvent]):
    """A list of ``ChangeEvent``. In its table, levels and spreads are the leading feature's."""

    __slots__ = ()
    _COLUMNS = (
        *("key", "index", "time", "detected_index", "detected_time", "feature"),
        *("kind", "direction", "pattern", "shape", *_OF_THE_LEAD),
        *("effect", "p_value", "shape_only", "is_return", "description"),
    )
    _SHOWN = ("key", "index", "time", "feature", "effect", "p_value", "description")

    def _row(self, item: ChangeEvent) -> Row:
        lead = next(iter(item.features), None)
        row = {name: getattr(item, name, None) for name in self._COLUMNS}
        row |= {name: getattr(lead, name, None) for name in _OF_THE_LEAD}
        return row | {"feature": getattr(lead, "name", None), "description": str(item)}


class Incidents(Results[Any]):
    """A list of ``Incident`` notices. Its table counts the members, and names the first."""

    __slots__ = ()
    _COLUMNS = (
        *("id", "group", "status", "outcome", "time", "detected_time", "evidence", "members"),
        *("key", "feature", "expected", "observed", "reason", "description"),
    )
    _SHOWN = ("id", "status", "outcome", "time", "detected_time", "evidence", "description")

    def _row(self, item: Any) -> Row:
        lead = next(iter(item.members), None)
        row = {name: getattr(item, name, None) for name in self._COLUMNS}
        for name in ("key", "feature", "expected", "observed", "reason"):
            row[name] = getattr(lead, name, None)
        group = ", ".join(f"{label}={value}" for label, value in item.group.items())
        return row | {"group": group, "members": len(item.members), "description": str(item)}


class Regime(NamedTuple):
    """One feature between two changes."""

    key: str | None
    start: int
    end: int  # The position after its last point, as in a slice.
    start_time: Any
    end_time: Any  # Of its last point.
    feature: str | None  # None if the observations have no features, as graphs do not.
    level: float
    spread: float


class Segmentation(Changes):
    """The changes that ``segment`` found, and the regimes between them."""

    def __init__(
        self,
        changes: Iterable[ChangeEvent] = (),
        regimes: Iterable[Regime] = (),
        read_by: tuple[Any, Any] = (None, None),
    ) -> None:
        super().__init__(changes)
        self._regimes = [tuple(regime) for regime in regimes]  # A pickle then names no class.
        self._read_by = read_by  # The key and time columns, so that a plot need not be told again.

    def segments(self, backend: str = "pandas") -> Any:
        """Return a table with a row for each regime and feature.

        A regime is ``values[start:end]``. ``level`` and ``spread`` are its mean and standard
        deviation, with wild values pulled in.

        Parameters
        ----------
        backend
            The library whose frame to make: "pandas", "polars" or "pyarrow".
        """
        rows = [dict(zip(Regime._fields, regime, strict=True)) for regime in self._regimes]
        return _frame(rows, Regime._fields, backend)


def _frame(rows: Sequence[Row], names: Sequence[str], backend: Any) -> Any:
    import importlib.util

    import narwhals

    if backend not in _BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(_BACKENDS)}, not {backend!r}")
    if importlib.util.find_spec(backend) is None:
        raise ImportError(f"this table needs {backend}: install it, or pass another backend")
    columns = {name: [row[name] for row in rows] for name in names}
    return narwhals.from_dict(columns, backend=backend).to_native()


def _html_row(tag: str, cells: Iterable[Any]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_html_cell(cell)}</{tag}>" for cell in cells) + "</tr>"


def _html_cell(value: Any) -> str:
    if value is None:
        return ""
    text = html.escape(str(value))
    if isinstance(value, float) and abs(value) < 1e6:  # A larger number may be a time.
        text = f"{value:.4g}"
    # A notebook would typeset what lies between two dollar signs as mathematics.
    return text.replace("$", "<span>$</span>")
