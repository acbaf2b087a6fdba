"""From bytes to text, a piece at a time and without waiting for more than a pipe has."""

import codecs
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from io import BufferedIOBase, BufferedReader
from itertools import chain

from streamcpd_connectors.sources.files.block import Notes
from streamcpd_connectors.sources.files.limits import MAX_LINE_CHARACTERS

READ_BYTES = 2**19
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_LATIN_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gbk"]
# How the "surrogateescape" handler passes on the bytes that are not UTF-8.
_ESCAPED_BYTES = re.compile("[\udc80-\udcff]+")


def byte_chunks(stream: BufferedIOBase) -> Iterator[bytes]:
    if isinstance(stream, BufferedReader) and not stream.seekable():
        # Python cannot close a buffer, and so cannot exit, while another thread waits in it.
        return iter(partial(os.read, stream.fileno(), READ_BYTES), b"")
    return iter(partial(stream.read1, READ_BYTES), b"")


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first ``size`` bytes or more, and all the chunks again."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= size:
            break
    return start, chain([start], chunks)


def gunzip(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Unpack gzip members as they arrive. ``gzip.open`` would wait to fill its buffer."""
    member = None
    for chunk in chunks:
        while chunk := (chunk if member else chunk.lstrip(b"\0")):
            member = member or zlib.decompressobj(wbits=31)
            try:
                yield member.decompress(chunk, READ_BYTES)
            except zlib.error as error:
                raise ValueError(f"the gzip data is damaged ({error})") from None
            chunk = member.unconsumed_tail
            if member.eof:
                chunk, member = member.unused_data, None
    if member:
        raise ValueError("the gzip data is cut short")


def decode(chunks: Iterator[bytes], encoding: str | None, notes: Notes) -> Iterator[str]:
    """Yield text with no byte-order mark, and every kind of line ending as a line feed."""
    start, chunks = peek(chunks, 4)
    encoding = encoding or _guess_encoding(start, notes)
    pieces = _decode_as(chunks, encoding, notes)
    after_return = False
    for piece in filter(None, pieces):
        # A final "\r" ends its line at once; the "\n" that may follow is then dropped.
        text = piece.removeprefix("\n") if after_return else piece
        after_return = piece.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        yield text.replace("\ufeff", "")


def whole_lines(pieces: Iterable[str]) -> Iterator[str]:
    """Cut text again so that each piece ends with a line feed."""
    partial: list[str] = []
    length, line = 0, 1
    for piece in pieces:
        end = piece.rfind("\n") + 1
        length += piece.find("\n") if end else len(piece)
        if length > MAX_LINE_CHARACTERS:
            raise ValueError(
                f"line {line} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            )
        if end:
            yield "".join([*partial, piece[:end]])
            partial, length, line = [], len(piece) - end, line + piece.count("\n")
        partial.append(piece[end:])
    if length:
        yield "".join([*partial, "\n"])


def _guess_encoding(start: bytes, notes: Notes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        high, low = start[offset:1000:2], start[1 - offset : 1000 : 2]
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    sample = start[: 2**16]
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", sample)) > 2 + len(sample) / 20:
        raise ValueError(
            "this is not text: expected CSV, TSV, JSON, JSON Lines, Parquet, Avro or xlsx; "
            "other binary records need --format"
        )
    # Latin pages give lone foreign bytes among ASCII letters; other scripts give whole words.
    words = [word for word in re.findall(rb"[\x80-\xff][\x40-\xff]+", sample) if _is_foreign(word)]
    if words:
        from charset_normalizer import from_bytes

        if match := from_bytes(b" ".join(words[:200]), cp_isolation=_NON_LATIN_PAGES).best():
            _say_guess(match.encoding, notes)
            return match.encoding
    return "utf-8"


def _is_foreign(word: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(word)
    except UnicodeDecodeError:
        return bool(re.search(rb"[\x80-\xff]{4}", word))
    return False


def _decode_as(chunks: Iterable[bytes], encoding: str, notes: Notes) -> Iterator[str]:
    try:
        "a".encode(encoding)  # Unlike a look-up, this refuses codecs such as "zip".
    except LookupError:
        raise ValueError(f"unknown --encoding {encoding!r}") from None
    utf8 = codecs.lookup(encoding).name == "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if utf8 else "replace")
    said = False
    for chunk in chain(filter(None, chunks), [b""]):
        text = decoder.decode(chunk, final=not chunk)
        if not text.isascii() and _ESCAPED_BYTES.search(text):
            text = _ESCAPED_BYTES.sub(_as_western, text)
            if not said:
                _say_guess("cp1252", notes)
                said = True
        yield text


def _as_western(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _say_guess(encoding: str, notes: Notes) -> None:
    notes.say(f"note: not UTF-8, so read as {encoding}; if names look wrong, pass --encoding")
