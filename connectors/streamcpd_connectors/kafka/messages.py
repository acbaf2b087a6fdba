"""Events and dead letters as they are written to their topics."""

import datetime
import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec

from streamcpd import ChangeEvent, Incident
from streamcpd_connectors.records.rejection import Rejection

EVENT_SCHEMA = 1  # Described by event.schema.json, beside this file.
DEAD_LETTER_SCHEMA = 1
MAX_MESSAGE_BYTES = 900_000  # Under the brokers' default limit, with room for key and headers.

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_MAX_DEAD_KEY_BYTES = 32_000


class Record(msgspec.Struct, gc=False):
    """One that was read, named as kafka-python names it. The size is that of the whole record."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()
    serialized_value_size: int = 0


class Message(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: list[tuple[str, bytes]] | None = None


def event_message(
    events_topic: str,
    key: str,
    event: ChangeEvent,
    topic: str,
    partition: int,
    offset: int,
    watch: str = "",
) -> Message:
    """``topic``, ``partition`` and ``offset`` locate the record that raised the event."""
    origin = msgspec.json.encode([topic, partition, offset, key, event.index])
    body = {
        "schema": EVENT_SCHEMA,
        "id": hashlib.sha256(origin).hexdigest()[:32],
        "key": key or None,
        **event.to_dict(),
        "time": iso_time(event.time),
        "detected_time": iso_time(event.detected_time),
        "topic": topic,
        "partition": partition,
        "offset": offset,
    }
    if watch:
        body["watch"] = watch
    # msgspec writes NaN and infinity as null, so the result is strict JSON.
    while len(value := msgspec.json.encode(body)) > MAX_MESSAGE_BYTES:
        body["features"] = body["features"][: len(body["features"]) // 2]
    return Message(events_topic, key.encode() or None, value)


def notice_message(incidents_topic: str, notice: Incident) -> Message:
    """If it is too large, the least surprising members are left out."""
    body = _with_dates(notice).to_dict()
    while len(value := msgspec.json.encode(body)) > MAX_MESSAGE_BYTES:
        body["members"] = body["members"][: len(body["members"]) // 2]
    return Message(incidents_topic, notice.id.encode(), value)


def _with_dates(notice: Incident) -> Incident:
    """In place of epoch seconds."""
    members = tuple(replace(member, time=iso_time(member.time)) for member in notice.members)
    times: Any = {name: iso_time(getattr(notice, name)) for name in ("time", "detected_time")}
    return replace(notice, members=members, **times)


def dead_letter(dead_letter_topic: str, record: Any, rejection: Rejection) -> Message:
    """The record's own key and value, so that it can be sent again, explained in headers."""
    key, value = record.key and record.key[:_MAX_DEAD_KEY_BYTES], record.value or b""
    explanation = {
        "schema": DEAD_LETTER_SCHEMA,
        "reason": rejection.reason,
        "detail": str(rejection)[:1000],
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
        "timestamp": record.timestamp,
        "truncated": str(key != record.key or len(value) > MAX_MESSAGE_BYTES).lower(),
    }
    headers = [(f"streamcpd.{name}", str(text).encode()) for name, text in explanation.items()]
    return Message(dead_letter_topic, key, value[:MAX_MESSAGE_BYTES], headers=headers)


def iso_time(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return (_EPOCH + datetime.timedelta(seconds=seconds)).isoformat()
