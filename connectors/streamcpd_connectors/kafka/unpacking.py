"""Unpacks fetched batches a piece at a time, so that no batch can fill the memory.

kafka-python 3.0.13 unpacks a whole batch at once, and a poll returns records up to a count,
whatever their size. 44 kB of zstd can hold 900 MB. The library still checks each batch, and
leaves out those of aborted transactions. Like workarounds.py, this reaches inside it.
"""

import gzip
import io
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import lz4.frame
import zstandard
from kafka import KafkaConsumer
from kafka.codec import snappy_decode
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.util import decode_varint

from streamcpd_connectors.kafka.messages import Record

_PIECE_BYTES = 1 << 18
_POLL_BYTES = 16 << 20  # Of one partition's records, after which a poll returns.
_RECORD_BYTES = 8 << 20  # More than any format takes. Of a larger record, only this much is kept.
_BATCH_HEADER_BYTES = 61
_LONGEST_LENGTH = 5  # The bytes that a record's length can take. No record is shorter.
# What a byte means if it is a whole varint, and not negative.
_ONE_BYTE = [None if byte & 0x81 else byte >> 1 for byte in range(256)]
_GZIP, _SNAPPY, _LZ4, _ZSTD = 1, 2, 3, 4


def bound_polls(consumer: KafkaConsumer) -> None:
    fetcher = consumer._fetcher
    append = fetcher._append

    def append_until_full(drained: Any, part: Any, max_records: int, update_offsets: bool) -> int:
        count = append(drained, part, max_records, update_offsets)
        return max_records if part.filled_a_poll else count

    fetcher.PartitionRecords = _PartitionRecords
    fetcher._append = append_until_full


class _Whole:
    """Shows the library a batch as one record, whose value is the batch itself."""

    def __init__(self, batch: Any) -> None:
        self.batch = batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self.batch, name)

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Any]:
        unused = dict.fromkeys(("key", "headers", "timestamp", "timestamp_type", "checksum"))
        last = self.batch.last_offset
        yield SimpleNamespace(
            offset=last, value=self, size_in_bytes=0, validate_crc=lambda: True, **unused
        )


class _PartitionRecords(Fetcher.PartitionRecords):
    def __init__(self, fetch_offset: int, tp: Any, records: Any, *more: Any, **named: Any) -> None:
        def next_batch() -> Any:
            batch = records.next_batch()
            if batch is None or batch.magic < 2 or batch.is_control_batch:
                return batch
            return _Whole(batch)

        super().__init__(fetch_offset, tp, SimpleNamespace(next_batch=next_batch), *more, **named)
        self.filled_a_poll = False
        self._pieces: Iterator[tuple[list[Any], int]] = iter(())
        self._ready: list[Any] = []

    def take(self, n: int) -> list[Any]:
        self._maybe_raise_next_inline_exception()
        taken: list[Any] = []
        size = 0
        try:
            while len(taken) < n and size < _POLL_BYTES and self:
                if not self._ready:
                    size += self._refill()
                wanted = n - len(taken)
                taken += self._ready[:wanted]
                del self._ready[:wanted]
        except Exception as error:
            if not taken:
                raise
            self._next_inline_exception = error
        self.filled_a_poll = size >= _POLL_BYTES
        if self and taken:  # The library has moved it to the end of the batch.
            self.next_fetch_offset = taken[-1].offset + 1
        return taken

    def _refill(self) -> int:
        """Unpack the next piece, or move on to the next batch. Return the size unpacked."""
        records, size = next(self._pieces, (None, 0))
        if records is not None:
            self._ready = [record for record in records if record.offset >= self.fetch_offset]
            return size if self._ready else 0
        record = next(self.record_iterator, None)
        if record is None:
            self.drain()
        elif isinstance(record.value, _Whole):
            self._pieces = _pieces(record.value.batch, *self.topic_partition)
        else:  # In a format from before Kafka 0.11.
            self._ready = [record]
        return 0


def _open(batch: Any) -> Any:
    packed = bytes(memoryview(batch._buffer)[_BATCH_HEADER_BYTES:])
    if batch.compression_type == _GZIP:
        return gzip.GzipFile(fileobj=io.BytesIO(packed))
    if batch.compression_type == _LZ4:
        return lz4.frame.open(io.BytesIO(packed))
    if batch.compression_type == _ZSTD:
        return zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    if batch.compression_type == _SNAPPY:  # It cannot pack more than some twenty to one.
        return io.BytesIO(snappy_decode(packed))
    return io.BytesIO(packed)


def _pieces(batch: Any, topic: str, partition: int) -> Iterator[tuple[list[Record], int]]:
    """The batch's records, a few at a time, with their size."""
    stream, left, data = _open(batch), batch.records_count, b""
    try:
        while left:
            data += stream.read(_PIECE_BYTES)
            length, start = decode_varint(data, 0)
            data += stream.read(max(start + min(length, _RECORD_BYTES) - len(data), 0))
            if length > _RECORD_BYTES:
                records, used = [_cut_short(batch, topic, partition, data, start)], len(data)
                _skip(stream, start + length - len(data))
            else:
                records, used = _whole_records(batch, topic, partition, data, left)
            if not records:
                raise ValueError("a record is cut short")
            left -= len(records)
            data = data[used:]
            yield records, used
    except (ValueError, IndexError, EOFError) as error:
        raise CorruptRecordError(f"the batch at offset {batch.base_offset}: {error}") from None


def _skip(stream: Any, size: int) -> None:
    while size > 0 and (passed := stream.read(min(size, _PIECE_BYTES))):
        size -= len(passed)


def _whole_records(
    batch: Any, topic: str, partition: int, data: bytes, most: int
) -> tuple[list[Record], int]:
    """Those that begin the data, and their size.

    A record is its length, a spare byte, its time stamp and offset as steps from the batch's, its
    key and its value, each after its length, and its headers. Numbers are zigzag varints.
    """
    records: list[Record] = []
    base_offset, base_stamp = batch.base_offset, batch.first_timestamp
    broker_stamp = batch.max_timestamp if batch.timestamp_type == batch.LOG_APPEND_TIME else None
    start, size = 0, len(data)
    while len(records) < most and start + _LONGEST_LENGTH <= size:
        # Every record passes here, and a call costs more than reading a number of one byte.
        length, at = _ONE_BYTE[data[start]], start + 1
        if length is None:
            length, at = decode_varint(data, start)
        if at + length > size:
            break
        start = at + length
        stamp_step, at = decode_varint(data, at + 1)
        offset_step, at = decode_varint(data, at)
        key: bytes | None
        value: bytes | None
        if (count := _ONE_BYTE[data[at]]) is None:
            key, at = _sized(data, at)
        else:
            at += 1 + count
            key = data[at - count : at]
        if (count := _ONE_BYTE[data[at]]) is None:
            value, at = _sized(data, at)
        else:
            at += 1 + count
            value = data[at - count : at]
        stamp = broker_stamp or base_stamp + stamp_step
        record = Record(topic, partition, base_offset + offset_step, stamp, key, value, (), length)
        if data[at]:
            record.headers = _headers(data, at)
        records.append(record)
    return records, start


def _sized(data: bytes, at: int) -> tuple[bytes | None, int]:
    length, at = decode_varint(data, at)
    if length < 0:
        return None, at
    return data[at : at + length], at + length


def _headers(data: bytes, at: int) -> list[tuple[str, bytes | None]]:
    count, at = decode_varint(data, at)
    headers = []
    for _ in range(count):
        name, at = _sized(data, at)
        value, at = _sized(data, at)
        headers.append(((name or b"").decode(errors="replace"), value))
    return headers


def _cut_short(batch: Any, topic: str, partition: int, data: bytes, start: int) -> Record:
    """A record too large to keep. Its value is left long enough to be rejected for its size."""
    stamp_step, at = decode_varint(data, start + 1)
    offset_step, at = decode_varint(data, at)
    key, at = _sized(data, at)
    value = data
    if at < _PIECE_BYTES:
        own, _ = _sized(data, at)
        value = own if own and len(own) > _RECORD_BYTES // 2 else data
    stamp = batch.first_timestamp + stamp_step
    return Record(
        topic, partition, batch.base_offset + offset_step, stamp, key, value, (), len(data)
    )
