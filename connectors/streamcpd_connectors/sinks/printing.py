"""Events on standard output, each as soon as it is known."""

import datetime
import json
from collections.abc import Iterable
from typing import Any

import msgspec

from streamcpd import ChangeEvent
from streamcpd._internals import what_moved
from streamcpd_connectors.pipeline.batch import NO_KEY
from streamcpd_connectors.pipeline.watches import Watches
from streamcpd_connectors.terminal import printable

_RIGHT_ALIGNED = ("point", "noticed", "effect")
_LEAST_WIDTH = {"watch": 10, "key": 16, "point": 8, "kind": len("location")}


def print_events(
    events: Iterable[tuple[str, ChangeEvent]],
    as_json: bool,
    with_delay: bool = True,
    watches: Watches | None = None,
) -> int:
    """Print JSON Lines, or a table whose columns are sized by its first row. Return the count."""
    widths: dict[str, int] = {}
    count = 0
    for key, event in events:
        count += 1
        watch = watches.of_key(key).name if watches else ""
        if as_json:
            print(json_line(change_fields(key, event, watch)), flush=True)
            continue
        cells = _cells(key, event, with_delay)
        if watch or (watches and watches.named):
            cells = {"watch": printable(watch)} | cells
        if not widths:
            widths = {
                name: max(len(name), len(cell), _LEAST_WIDTH.get(name, 0))
                for name, cell in cells.items()
            }
            print(_row({name: name for name in cells}, widths))
        print(_row(cells, widths), flush=True)
    return count


def change_fields(key: str, event: ChangeEvent, watch: str) -> dict[str, Any]:
    fields = event.to_dict() if key == NO_KEY else {"key": key, **event.to_dict()}
    return fields | ({"watch": watch} if watch else {})


def time_text(time: Any) -> str:
    if isinstance(time, datetime.datetime) and time.tzinfo is datetime.UTC:
        return f"{time.replace(tzinfo=None)} UTC"
    return "" if time is None or time != time else str(time)


def number_text(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def json_line(fields: dict[str, Any]) -> str:
    # Through msgspec an infinite number becomes null; in ASCII, any console can print the line.
    return json.dumps(msgspec.json.decode(msgspec.json.encode(fields)))


def _cells(key: str, event: ChangeEvent, with_delay: bool) -> dict[str, str]:
    cells = {
        "key": key,
        "point": str(event.index),
        "time": time_text(event.time) or ("?" if time_text(event.detected_time) else ""),
        "noticed": f"+{event.detected_index - event.index}" if with_delay else "",
        "kind": event.kind,
        "effect": number_text(event.effect),
        "change": what_moved(event),
    }
    return {name: printable(cell) for name, cell in cells.items() if cell}


def _row(cells: dict[str, str], widths: dict[str, int]) -> str:
    padded = (
        (str.rjust if name in _RIGHT_ALIGNED else str.ljust)(cells.get(name, ""), width)
        for name, width in widths.items()
    )
    return "  ".join(padded).rstrip()
