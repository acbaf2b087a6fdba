"""Why a record cannot be used."""

from collections.abc import Sequence
from typing import Any, Literal

import msgspec

Reason = Literal[
    "tombstone",
    "too_large",
    "not_utf8",
    "not_json",
    "wrong_format",
    "unknown_schema",
    "too_deep",
    "wrong_shape",
    "bad_key",
    "bad_time",
    "too_many_features",
    "too_many_keys",
    "over_memory",
    "monitor_failed",
    "set_aside",
]


class Rejection(Exception):
    """``usable`` holds the record's other samples, if it has several and only some are at fault."""

    def __init__(self, reason: Reason, detail: str, usable: Sequence[Any] = ()) -> None:
        super().__init__(detail)
        self.reason, self.usable = reason, usable


def shown(item: Any) -> str:
    """A short quotation of a value, for a rejection's detail."""
    text = msgspec.json.encode(item).decode()
    return f"found {text if len(text) <= 40 else text[:40] + '...'}"
