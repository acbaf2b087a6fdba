"""A file of a collector's records. Each goes through the decoder, just as from a topic."""

import math
from collections.abc import Iterable, Iterator

import msgspec

from streamcpd_connectors.records.decoder import MAX_BATCH_BYTES, Decoder
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Sample
from streamcpd_connectors.sources.files.block import Notes
from streamcpd_connectors.sources.files.json_formats import documents_in
from streamcpd_connectors.sources.files.request import Request
from streamcpd_connectors.sources.files.text import decode, peek, whole_lines

_LENGTH_BYTES = 4

# The records that have arrived together, each with its place in the file.
_Group = list[tuple[str, bytes]]


def read_collected(
    chunks: Iterator[bytes], request: Request, notes: Notes
) -> Iterator[list[Sample]]:
    """Yield the samples of the records that have arrived together."""
    decoder = Decoder(request.records, request.shape == "numbers", Notices(notes.say))
    found = False
    for group in _records(chunks, request, notes):
        samples: list[Sample] = []
        for place, raw in group:
            try:
                samples += decoder.decode(None, raw, math.nan)
            except Rejection as rejection:
                samples += rejection.usable
                notes.problem(place, f"{rejection}; left out")
        decoder.review()
        if samples:
            found = True
            yield samples
    decoder.review(ended=True)
    if not found:
        raise ValueError(f"it holds no {request.records.format} record with a number to watch")


def _records(chunks: Iterator[bytes], request: Request, notes: Notes) -> Iterator[_Group]:
    start, chunks = peek(chunks, _LENGTH_BYTES)
    if request.records.format == "otlp":
        if start[:1] == b"\0" and start[1:4:2] != b"{\0":
            return _prefixed(chunks)
        if start[:1] == b"\n" and not _is_text(start):
            return iter([[("the message", peek(chunks, MAX_BATCH_BYTES + 1)[0])]])
    pieces = decode(chunks, request.encoding, notes)
    if request.records.format == "influx":
        return _lines(whole_lines(pieces))
    return (
        [(place, _encoded(document)) for place, document in group] for group in documents_in(pieces)
    )


def _encoded(document: object) -> bytes:
    if isinstance(document, str):  # a line, not yet parsed
        return document.encode(errors="replace")
    return msgspec.json.encode(document)


def _is_text(start: bytes) -> bool:
    return all(byte >= 32 or byte in b"\t\r\n" for byte in start[:200])


def _lines(pieces: Iterable[str]) -> Iterator[_Group]:
    from streamcpd_connectors.records.formats.influx import lines_at

    line = 1
    for piece in pieces:
        group, done = [], 0
        for start, text in lines_at(piece):
            line, done = line + piece.count("\n", done, start), start
            group.append((f"line {line}", text.encode(errors="replace")))
        line += piece.count("\n", done)
        yield group


def _prefixed(chunks: Iterable[bytes]) -> Iterator[_Group]:
    """As the collector's file exporter writes protobuf: each message after its length."""
    data, count = b"", 0
    for chunk in chunks:
        data, at, group = data + chunk, 0, []
        while len(data) - at >= _LENGTH_BYTES:
            length = int.from_bytes(data[at : at + _LENGTH_BYTES])
            if length > MAX_BATCH_BYTES:
                raise ValueError(f"message {count + 1} is over {MAX_BATCH_BYTES:,} bytes")
            if (end := at + _LENGTH_BYTES + length) > len(data):
                break
            count += 1
            group.append((f"message {count}", data[at + _LENGTH_BYTES : end]))
            at = end
        data = data[at:]
        yield group
    if data:
        raise ValueError(f"message {count + 1} is cut short")
