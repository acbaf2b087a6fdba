"""Standard output when incidents are on: JSON lines that have a type, or a table of notices."""

from collections.abc import Iterable

from streamcpd import ChangeEvent, Incident
from streamcpd_connectors.sinks.clock import Clock, seconds_of
from streamcpd_connectors.sinks.incidents.words import group_name, leading_members
from streamcpd_connectors.sinks.printing import change_fields, json_line
from streamcpd_connectors.terminal import printable

_LEAST_WIDTH = {"status": len("recovered"), "after": len("23h 59m"), "group": 16}


def print_change(key: str, event: ChangeEvent, watch: str, **more: bool) -> None:
    print(json_line({"type": "change", **change_fields(key, event, watch), **more}), flush=True)


def print_notice(notice: Incident, **more: bool) -> None:
    print(json_line({"type": "incident", **notice.to_dict(), **more}), flush=True)


class NoticeTable:
    """Its columns are sized by its first row."""

    def __init__(self) -> None:
        self._widths: dict[str, int] = {}

    def print(self, notices: Iterable[Incident]) -> None:
        for notice in notices:
            cells = _cells(notice)
            if not self._widths:
                for name, cell in cells.items():
                    self._widths[name] = max(len(name), len(cell), _LEAST_WIDTH.get(name, 0))
                self._print_row({name: name for name in cells})
            self._print_row(cells)

    def _print_row(self, cells: dict[str, str]) -> None:
        padded = (cells[name].ljust(width) for name, width in self._widths.items())
        print("  ".join(padded).rstrip(), flush=True)


def _cells(notice: Incident) -> dict[str, str]:
    clock = Clock.of(notice.time)
    noticed = seconds_of(notice.detected_time)
    cells = {
        "time": clock.moment(noticed),
        "status": notice.outcome or notice.status,
        "after": clock.length(noticed - seconds_of(notice.time)),
        "group": group_name(notice.group),
        "members": "" if notice.status == "closed" else leading_members(notice),
    }
    return {name: printable(cell) for name, cell in cells.items()}
