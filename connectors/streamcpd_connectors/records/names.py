"""What a field's name says of it, and which fields a flag names. Files and topics share these."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

_YEAR_2001 = 1e9  # in epoch seconds; in any finer unit it is a larger number still
_TIME = re.compile(r"(.*\.)?@?(event_?)?(time|ts|timestamp|date|datetime|epoch)", re.IGNORECASE)
_TIME_WORD = re.compile(
    r"(?i:time|date|epoch|(^|[\W_])(t|ts|at|when|created|stamp|unix)($|[\W_]))|[a-z](At|Ts)$"
)
_ID = re.compile(
    r"((^|[\W_])(?i:(u?u|gu|p|tx|user)?id|sku|zip(_?code)?|post(al)?_?code|isbn|imei|lsn"
    r"|serial|phone|(account|order|invoice|serial|phone|part)[ _]?(number|no))|[a-z0-9](Id|ID))$"
)
_ZERO_PADDED = re.compile(r"0\d+")
_ROW_NUMBER = re.compile(
    r"|i|n|nr|no|id|idx|index|row(id|no|num|number)?|seq|step|offset|sample"
    r"|unnamed0|column1|indexlevel0|timeindex|t|elapsed|seq(uence)?(no|num|number)?"
)
_COUNTER = re.compile(r"_(total|bucket)(\{.*)?$")
_SUMMARY = re.compile(r"_(count|sum)(\{.*)?$")


def loose(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def names_time(name: str) -> bool:
    """Whether the field is a time, whatever it holds. As a feature it would be one long trend."""
    return bool(_TIME.fullmatch(name))


def hints_at_time(name: str) -> bool:
    """Whether the field is a time if ``is_epoch``: ``created_at`` is, ``response_time`` is not."""
    return bool(_TIME_WORD.search(name)) and not names_counter(name)


def is_epoch(value: float) -> bool:
    return value >= _YEAR_2001


def names_id(name: str) -> bool:
    return bool(_ID.search(name))


def is_padded(text: str) -> bool:
    """Leading zeros mark a code, such as 00123: nobody measures that."""
    return bool(_ZERO_PADDED.fullmatch(text))


@lru_cache(maxsize=1024)  # It is asked again for each new series of a fleet.
def names_row_number(name: str) -> bool:
    """Whether the field numbers the records, if its values run one way."""
    return bool(_ROW_NUMBER.fullmatch(loose(name))) or names_id(name)


def names_counter(name: str) -> bool:
    """Whether the name has a suffix that Prometheus keeps for counters."""
    return bool(_COUNTER.search(name))


def names_summary(name: str) -> bool:
    """A summary's count and sum are counters too, but many a gauge is called ``error_count``."""
    return bool(_SUMMARY.search(name))


def is_named(name: str, asked: str) -> bool:
    """The name of an object or an array stands for all that is in it, and ``*`` for any text."""
    if name == asked or name.startswith(f"{asked}."):
        return True
    return "*" in asked and fnmatchcase(name, asked)


def any_named(names: Sequence[str], asked: Iterable[str]) -> bool:
    return any(is_named(name, each) for each in asked for name in names)


def split_names(given: str | Iterable[str]) -> tuple[str, ...]:
    """The names in a flag that may be repeated, and may hold several with commas between."""
    texts = [given] if isinstance(given, str) else given
    names = (name.strip() for text in texts for name in text.split(","))
    return tuple(dict.fromkeys(filter(None, names)))
