"""The stored form of a monitor: "SCPD", a version, a CRC-32, then that version's MessagePack body.

A released format is frozen. To store something else, add a version and keep reading the others.
"""

import struct
import zlib
from collections.abc import Callable
from typing import Any

import msgspec

from streamcpd._stored import format1, format2, format3
from streamcpd._stored.common import load_common
from streamcpd._stored.stretches import dump_stretches, load_stretches
from streamcpd._stream.state import Stream
from streamcpd._stream.stretches import Stretches

VERSION = 3
_FORMATS: dict[int, Any] = {1: format1, 2: format2, 3: format3}
_MAGIC = b"SCPD"
_HEADER = struct.Struct("<4sHI")


def dump(state: Stream | Stretches, outside: list[Any] | None = None) -> bytes:
    """Values that a snapshot cannot hold are put in ``outside``, or refused if that is None."""
    if isinstance(state, Stretches):
        body = format3.dump(state.stream, outside)
        body.stretches = dump_stretches(state, outside)
    else:
        body = format3.dump(state, outside)
    payload = msgspec.msgpack.encode(body)
    return _HEADER.pack(_MAGIC, VERSION, zlib.crc32(payload)) + payload


def load(
    data: bytes, distance: Callable[[Any, Any], float] | None, outside: list[Any]
) -> Stream | Stretches:
    reader, body = _decode(data)
    named = body.settings.get("distance")
    if named is None and not callable(distance):
        raise ValueError("this monitor's distance is a function: pass it again, as distance=")
    if named is not None and distance not in (None, named):
        raise ValueError(f"this monitor uses the {named!r} distance, and cannot take another")
    try:
        stream = load_common(body, named or distance, outside)
        reader.load(stream, body, outside)
        if (stored := getattr(body, "stretches", None)) is not None:
            return load_stretches(stored, stream, outside)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise ValueError(f"the snapshot is corrupt: {error}") from error
    return stream


def _decode(data: bytes) -> tuple[Any, Any]:
    """Return the module that reads this format, and the body."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"a snapshot is bytes, not {type(data).__name__}")
    if not _MAGIC.startswith(bytes(data[:4])):
        raise ValueError("this is not a streamcpd snapshot")
    if len(data) < _HEADER.size:
        raise ValueError("the snapshot is truncated")
    _, version, checksum = _HEADER.unpack_from(data)
    if version not in _FORMATS:
        raise ValueError(
            f"the snapshot has format version {version} and this release reads up to {VERSION}: "
            "it is from a newer streamcpd, or corrupt"
        )
    payload = data[_HEADER.size :]
    if zlib.crc32(payload) != checksum:
        raise ValueError("the snapshot is truncated or corrupt: its checksum does not match")
    try:
        return _FORMATS[version], msgspec.msgpack.decode(payload, type=_FORMATS[version].Body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"the snapshot is corrupt: {error}") from error
