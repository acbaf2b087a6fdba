"""What a partition has produced since its last commit."""

import time
from collections import Counter
from dataclasses import dataclass, field

from streamcpd import ChangeEvent, Incident
from streamcpd_connectors.kafka.messages import Message

STEP_BYTES = 16_000  # Of messages under one receipt: a second's worth under a tight quota.

Step = list[Message]  # Messages that must be in the same transaction.


@dataclass
class Output:
    """``steps`` is filled in for the commit. It can stop after any step, and harm nothing."""

    events: list[tuple[str, ChangeEvent]] = field(default_factory=list)
    notices: list[Incident] = field(default_factory=list)
    rejected: Counter[str] = field(default_factory=Counter)
    last_rejection: str = ""
    left_out: Counter[str] = field(default_factory=Counter)
    faults: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    refused_in_replay: int = 0
    last_refusal: str = ""
    skipped: int = 0
    observations: int = 0
    forwarded: int = 0  # To another partition, or to the time stage.
    reported_at: float = field(default_factory=time.time)
    steps: list[Step] = field(default_factory=list)


def size_of(message: Message) -> int:
    size = len(message.key or b"") + len(message.value or b"")
    return size + sum(len(name) + len(value) for name, value in message.headers or ())
