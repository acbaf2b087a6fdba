"""One partition of a compacted topic, seen as a dictionary of values of any size.

A record's value is a version byte, then msgpack: [keys of further parts, bytes]. Joined, the
bytes are zstd-compressed msgpack. Parts are written before the record that names them, so
any prefix of the writes leaves the store whole.
"""

import uuid
from typing import Any, TypeVar

import msgspec
import zstandard

# A release stops, and changes nothing, at a record of a later format than its own. Raise it also
# with the format of a monitor's or a group's snapshot, which would otherwise be taken for damage.
VERSION = 3

Write = tuple[bytes, bytes | None]
T = TypeVar("T")

_PART = b"part/"
_MAX_PART_BYTES = 450_000  # Leaves the first record room to name 10,000 parts, by default.
# A later format may have another envelope. Its first byte, if below this, tells it from damage.
VERSIONS_END = 32
_envelope = msgspec.msgpack.Decoder(tuple[list[bytes], bytes])


class Damaged(Exception):
    """One value cannot be read. The others are not affected."""


class Store:
    """Made from the latest record under each key, which it uses up.

    Changes queue up for ``take_writes``. ``max_bytes`` is the topic's limit on a record, if
    that is known.
    """

    def __init__(self, records: dict[bytes, bytes], max_bytes: int | None = None) -> None:
        self._part_bytes = part_bytes(max_bytes)
        self._writes: list[Write] = []
        self._compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        self._decompressor = zstandard.ZstdDecompressor()
        self._parts: dict[bytes, list[bytes]] = {}
        self._pieces: dict[bytes, bytes] = {}  # Of the records whose envelopes are whole.
        keys = list(records)
        for key in keys:
            parts = self._open(key, records.pop(key))
            if not key.startswith(_PART):
                self._parts[key] = parts
        if keys and not self._pieces:
            raise _foreign(keys[0])
        named = {part for parts in self._parts.values() for part in parts}
        self._writes += [(key, None) for key in keys if key not in self._parts and key not in named]

    def names(self, prefix: bytes = b"") -> list[bytes]:
        return [name for name in self._parts if name.startswith(prefix)]

    def load(self, name: bytes, kind: type[T]) -> T:
        """Read a value that the store was made with, once: its memory is then released."""
        try:
            pieces = [self._pieces.pop(key) for key in (name, *self._parts[name])]
            return msgspec.msgpack.decode(
                self._decompressor.decompress(b"".join(pieces)), type=kind
            )
        except KeyError:
            cause = "it is cut short, or a part is missing"
        except (zstandard.ZstdError, msgspec.DecodeError, ValueError, MemoryError) as error:
            cause = str(error)
        raise Damaged(f"the record {name[:200].decode(errors='replace')} is damaged ({cause})")

    def write(self, name: bytes, value: Any) -> int:
        """Return the size written."""
        data = self._compressor.compress(msgspec.msgpack.encode(value))
        size = self._part_bytes
        first, *rest = (data[at : at + size] for at in range(0, len(data), size))
        parts = {_PART + uuid.uuid4().hex[:16].encode(): piece for piece in rest}
        self._writes += [(key, _seal([], piece)) for key, piece in parts.items()]
        self._writes.append((name, _seal(list(parts), first)))
        self._writes += [(key, None) for key in self._parts.get(name, ())]
        self._parts[name] = list(parts)
        return len(name) + len(data)

    def delete(self, name: bytes) -> None:
        if name in self._parts:
            for key in (name, *self._parts.pop(name)):
                self._pieces.pop(key, None)
                self._writes.append((key, None))

    def take_writes(self) -> list[Write]:
        writes, self._writes = self._writes, []
        return writes

    def _open(self, key: bytes, value: bytes) -> list[bytes]:
        """Keep the record's piece of its value, and return the keys of the further parts."""
        version = value[0] if value else 0
        try:
            parts, piece = _envelope.decode(memoryview(value)[1:])
        except msgspec.DecodeError:
            if VERSION < version < VERSIONS_END:
                raise _foreign(key) from None
            return []
        if version > VERSION:
            raise _foreign(key)
        if version:
            self._pieces[key] = piece
        return parts


def part_bytes(max_bytes: int | None) -> int:
    """The other half of a topic's limit is for the key, the names of parts and Kafka's framing."""
    return min(max_bytes // 2, _MAX_PART_BYTES) if max_bytes else _MAX_PART_BYTES


def _seal(parts: list[bytes], piece: bytes) -> bytes:
    return bytes([VERSION]) + msgspec.msgpack.encode((parts, piece))


def _foreign(key: bytes) -> ValueError:
    return ValueError(
        f"the record {key[:60]!r} is not in changelog format 1 to {VERSION}: "
        "a newer streamcpd or another program wrote it"
    )
