"""What went wrong with a single record or series, while the others went on."""

from collections import Counter
from typing import Literal

Fault = Literal[
    "stamp_ahead",
    "monitor_failed",
    "set_aside",
    "damaged_state",
    "changed_form",
    "passing_fields",
    "over_memory",
    "out_of_order",
]

_TOLD_OF_EACH = 5  # In one commit. The rest are only counted.


class Faults:
    """Gathered until the next commit, which logs and counts them."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._messages: list[str] = []

    def add(self, fault: Fault, message: str) -> None:
        self._counts[fault] += 1
        if self._counts[fault] <= _TOLD_OF_EACH:
            self._messages.append(message)

    def take(self) -> tuple[Counter[str], list[str]]:
        """The count of each kind, and the lines for the log."""
        counts = self._counts
        messages = self._messages
        for fault, count in counts.items():
            if count > _TOLD_OF_EACH:
                messages.append(f"and {count - _TOLD_OF_EACH:,} more of the kind {fault}")
        self._counts = Counter()
        self._messages = []
        return counts, messages


def named(key: str) -> str:
    return f"the series {key or 'without a key'}"
