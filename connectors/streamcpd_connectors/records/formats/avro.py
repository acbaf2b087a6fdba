"""Confluent's framing, and then Avro or JSON.

A frame is a byte 0 and a schema's id in four bytes. A record's header may hold it instead, or hold
a byte 1 and the schema's GUID in sixteen.
"""

import io
import time
import uuid
from collections import deque
from typing import IO, Any

from streamcpd_connectors.records.formats import json
from streamcpd_connectors.records.formats.avro_schema import Schema
from streamcpd_connectors.records.formats.registry import Registry
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.settings import RecordSettings

_ID_FRAME = b"\0"
_GUID_FRAME = b"\1"
_ID_BYTES = {_ID_FRAME: 4, _GUID_FRAME: 16}
_MOST_SCHEMAS = 1000
_REFUSAL_SECONDS = 10  # For so long an id that was refused is not asked about again.


class FramedReader:
    """Its methods raise ``RegistryUnavailable`` for a schema that cannot be had just now."""

    def __init__(self, settings: RecordSettings, topic: str = "") -> None:
        if not settings.schema_registry:
            raise ValueError("--format avro needs --schema-registry URL")
        self._registry = Registry(settings)
        self._topic = topic
        self._headers: deque[bytes] = deque(maxlen=2)  # Of the latest key and value.
        # By part and id. None stands for JSON.
        self._schemas: dict[tuple[str, bytes], Schema | None] = {}
        self._refused: dict[tuple[str, bytes], tuple[float, Rejection]] = {}

    def with_id(self, raw: bytes | None, header: bytes | None) -> bytes | None:
        """A key or value, with its header's frame before it."""
        if raw is None or not header:
            return raw
        self._headers.append(header)
        return header + raw

    def frames(self, raw: bytes) -> bool:
        """Ids start at 1, so a small number written as a long is not mistaken for a frame."""
        first = raw[:1]
        frame = raw[: 1 + _ID_BYTES.get(first, 0)]
        return self._is_frame(first, frame[1:]) and any(frame[1:])

    def read(self, raw: bytes, part: str = "value") -> Any:
        """``part`` is "key" or "value"."""
        stream = io.BytesIO(raw)
        document = self.read_next(stream, part=part)
        if extra := len(raw) - stream.tell():
            raise Rejection("wrong_format", f"{extra} bytes follow what the Avro schema describes")
        return document

    def read_next(
        self, stream: IO[bytes], json_ends_with_line: bool = False, part: str = "value"
    ) -> Any:
        first = stream.read(1)
        schema_id = stream.read(_ID_BYTES.get(first, 0))
        if not self._is_frame(first, schema_id):
            raise Rejection("wrong_format", "the value does not start with 0 and a schema's id")
        name = part, schema_id
        schema = self._schemas[name] if name in self._schemas else self._fetch(name)
        if schema:
            return schema.read(stream)
        return json.read(stream.readline() if json_ends_with_line else stream.read())

    def _is_frame(self, first: bytes, schema_id: bytes) -> bool:
        if len(schema_id) != _ID_BYTES.get(first):
            return False
        # Other bytes may look like a GUID, and a registry that knows none would be waited for.
        return first == _ID_FRAME or first + schema_id in self._headers

    def _fetch(self, name: tuple[str, bytes]) -> Schema | None:
        part, schema_id = name
        until, refusal = self._refused.get(name, (0, None))
        if refusal and time.monotonic() < until:
            raise Rejection(refusal.reason, str(refusal))
        if len(self._schemas) + len(self._refused) >= _MOST_SCHEMAS:
            (self._refused or self._schemas).clear()
        try:
            if len(schema_id) == _ID_BYTES[_GUID_FRAME]:
                kind, texts = self._registry.schema(uuid.UUID(bytes=schema_id))
            else:
                subject = self._topic and f"{self._topic}-{part}"
                kind, texts = self._registry.schema(int.from_bytes(schema_id), subject)
            if kind not in ("AVRO", "JSON"):
                raise Rejection("wrong_format", f"the schema is {kind[:20]}, not Avro or JSON")
            schema = Schema(json.read(text.encode()) for text in texts) if kind == "AVRO" else None
        except Rejection as rejection:
            self._refused[name] = time.monotonic() + _REFUSAL_SECONDS, rejection
            raise
        self._schemas[name] = schema
        return schema
