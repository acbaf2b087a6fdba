"""Batches unpacked in pieces give what kafka-python gives."""

import random

import pytest
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from streamcpd_connectors.kafka import unpacking

FIELDS = ("topic", "partition", "offset", "timestamp", "key", "value")


def batch(rng, codec, first_offset, count):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 2**30)
    for offset in range(count):
        key, value = (
            rng.choice([None, b"", rng.randbytes(rng.choice([3, 900]))]) for _ in range(2)
        )
        headers = [("é", rng.choice([None, b"x"]))] * rng.choice([0, 0, 2])
        builder.append(offset, rng.randrange(2**41), key, value, headers)
    return first_offset.to_bytes(8) + bytes(builder.build())[8:]


def read(kind, data, start, rng):
    part, found = kind(start, TopicPartition("in", 3), MemoryRecords(data)), []
    while part:
        records = part.take(rng.randint(1, 30))
        found += [([getattr(r, name) for name in FIELDS], list(r.headers)) for r in records]
        assert not (part and records) or part.next_fetch_offset == records[-1].offset + 1
    return found, part.next_fetch_offset


@pytest.mark.parametrize("codec", range(5), ids=["none", "gzip", "snappy", "lz4", "zstd"])
@pytest.mark.parametrize("piece_bytes", [7, 1000, 1 << 18])
def test_records_are_the_librarys_wherever_the_pieces_are_cut(codec, piece_bytes, monkeypatch):
    monkeypatch.setattr(unpacking, "_PIECE_BYTES", piece_bytes)
    monkeypatch.setattr(unpacking, "_POLL_BYTES", 5000)
    rng = random.Random(codec)
    data = batch(rng, codec, 100, 80) + batch(rng, codec, 200, 1) + batch(rng, codec, 201, 50)
    for start in (100, 137, 179, 180, 250):
        expected = read(Fetcher.PartitionRecords, data, start, rng)
        assert expected[0] and read(unpacking._PartitionRecords, data, start, rng) == expected
