"""InfluxDB's line protocol: ``name,tag=a field=1.5,count=3i 1700000000000000000``."""

import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from line_protocol_parser import LineFormatError, parse_line

from streamcpd_connectors.records.formats import Metric
from streamcpd_connectors.records.formats.json import as_text
from streamcpd_connectors.records.rejection import Rejection, shown
from streamcpd_connectors.records.times import read_time

MAX_LINE_LENGTH = 2**18  # Four times the longest text that a field may hold.

_PLAIN_LINE = re.compile(r"[^\n]+")
# A line may run on inside a quoted field, and fields follow the first space that is not escaped.
_LINE = re.compile(r'[ \t]*+(?:#[^\n]*|(?:\\ |[^ \n])*+(?:="(?s:[^"\\]|\\.){0,65536}+"|[^\n])*+)')
_FRACTION = re.compile(r"(?<==)-?\d++(?:\.\d*+)?(?:[eE]-\d++)?(?=[ ,]|$)")


def read(raw: bytes) -> Iterable[Metric | Rejection]:
    text = as_text(raw)
    # One line a record is Telegraf's default. It ends with a line feed.
    if text.find("\n", 0, -1) < 0 and text.strip():
        metric = _metric(text.removesuffix("\n"))
        return [metric] if metric else []
    lines = [line for _, line in lines_at(text)]
    if not lines:
        raise Rejection("wrong_format", "the value is empty")
    return filter(None, map(_metric, lines))


def lines_at(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with where it starts."""
    lines = (_LINE if '"' in text else _PLAIN_LINE).finditer(text)
    return ((line.start(), line[0]) for line in lines if line[0].strip())


def _parsed(line: str) -> Any:
    try:
        return parse_line(line)
    except LineFormatError:
        # The parser refuses a float that underflows, as the rates of an idle Java meter do.
        return parse_line(_FRACTION.sub(_zero_if_tiny, line))


def _zero_if_tiny(number: re.Match[str]) -> str:
    is_tiny = abs(float(number[0])) < sys.float_info.min and number[0].strip("-0.")
    return "0" if is_tiny else number[0]


def _metric(line: str) -> Metric | Rejection | None:
    if len(line) > MAX_LINE_LENGTH:
        return Rejection("too_large", f"a line is over {MAX_LINE_LENGTH:,} characters")
    try:
        parsed = _parsed(line)
        if parsed is None:  # a comment
            return None
        # Nanoseconds by the specification, but clients may choose, and the line does not say.
        time = None if parsed["time"] is None else read_time(parsed["time"], "the timestamp")
    except (LineFormatError, ValueError) as error:
        return Rejection("wrong_format", f"not line protocol ({error}): {shown(line)}")
    except Rejection as rejection:
        return rejection
    fields = dict(reversed(parsed["fields"].items()))  # The parser lists the last field first.
    return Metric(parsed["measurement"], parsed["tags"], fields, time)
