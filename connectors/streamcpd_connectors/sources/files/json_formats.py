"""JSON Lines, and JSON documents in the layouts that tools export."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, islice
from typing import Any

import msgspec

from streamcpd_connectors.records.formats.lookalikes import advice_on_document
from streamcpd_connectors.sources.files import answers
from streamcpd_connectors.sources.files.block import Block, Notes, quoted
from streamcpd_connectors.sources.files.json_layouts import records_in
from streamcpd_connectors.sources.files.limits import MAX_DOCUMENT_CHARACTERS, MAX_LINE_CHARACTERS
from streamcpd_connectors.sources.files.nested import blocks_of
from streamcpd_connectors.sources.files.request import Request
from streamcpd_connectors.sources.files.text import whole_lines

_GROUP_RECORDS = 1000
_UNREADABLE = object()
_BETWEEN_ITEMS = re.compile(r"[\s,]*")
_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*([-\d"\[\]{]|null|true|false|NaN))')
_REMARK = re.compile(r"^(//|#|```).*", re.MULTILINE)  # a comment, or a Markdown fence
_decode = msgspec.json.Decoder().decode


def is_json(head: str) -> bool:
    return bool(_OPENING.match(_REMARK.sub("", head)))


def is_json_lines(head: str) -> bool:
    """Whether most of the first lines are complete records."""
    lines = [line for line in head.split("\n", 50)[:50] if _has_content(line)]
    records = sum(line.lstrip()[0] in "{[" and _parse(line) is not _UNREADABLE for line in lines)
    return records > len(lines) / 2 and len(lines) > 1


def read_json_lines(pieces: Iterable[str], request: Request, notes: Notes) -> Iterator[Block]:
    """A line that is not JSON is reported, and counts as a missing point."""
    groups = _parsed_lines(pieces, notes)
    first = next((group for group in groups if group[0]), None)
    if first is None:
        return
    groups = chain([first], groups)
    if _opens_answers(first[0][0], notes):
        yield from _answered((each for records, _ in groups for each in records), request, notes)
    for records, lines in groups:
        yield from blocks_of(records, lines, "line", request)


def read_json(pieces: Iterator[str], request: Request, notes: Notes) -> Iterator[Block]:
    """Stream an array of records; parse an object in one piece."""
    head = _REMARK.sub("", next(pieces))
    if head.lstrip().startswith("["):
        records = _array_items(chain([head.replace("[", "", 1)], pieces))
        first = list(islice(records, 1))
        is_answer, records = bool(first) and _opens_answers(first[0], notes), chain(first, records)
    else:
        document = _document(chain([head], pieces))
        documents = document if isinstance(document, list) else [document]
        is_answer = _opens_answers(documents[0], notes)
        records = iter(documents if is_answer else records_in(document))
    if is_answer:
        return _answered(records, request, notes)
    return blocks_of(records, count(1), "record", request)


def documents_in(pieces: Iterator[str]) -> Iterator[list[tuple[str, Any]]]:
    """Whole records with their places, as they arrive. One that has a line to itself stays text."""
    pieces = whole_lines(pieces)
    head = next(filter(str.strip, pieces), "")
    opening = head.lstrip().partition("\n")[0].strip()
    if opening.startswith("["):
        items = _array_items(chain([head.replace("[", "", 1)], pieces))
    elif opening.endswith(("{", "[", ",")):  # Printed over several lines, one after another.
        items = _array_items(chain([head], pieces, ["]"]))
    else:
        done = 0
        for piece in chain([head], pieces):
            texts = enumerate(piece.split("\n")[:-1], done + 1)
            yield [(f"line {line}", text) for line, text in texts if _has_content(text)]
            done += piece.count("\n")
        return
    numbered = ((f"record {number}", item) for number, item in enumerate(items, 1))
    yield from iter(lambda: list(islice(numbered, _GROUP_RECORDS)), [])


def _parsed_lines(pieces: Iterable[str], notes: Notes) -> Iterator[tuple[list[Any], Sequence[int]]]:
    done = 0
    for piece in pieces:
        texts = piece.split("\n")[:-1]
        lines: Sequence[int] = range(done + 1, done + len(texts) + 1)
        done += len(texts)
        try:
            records = list(map(_decode, texts))
        except ValueError:
            kept = [(n, t) for n, t in zip(lines, texts, strict=True) if _has_content(t)]
            lines, records = [line for line, _ in kept], [_record(*row, notes) for row in kept]
        yield records, lines


def _opens_answers(first: Any, notes: Notes) -> bool:
    if advice := advice_on_document(first):
        notes.say(f"warning: the records look like {advice}")
    return answers.is_answer(first)


def _answered(documents: Iterable[Any], request: Request, notes: Notes) -> Iterator[Block]:
    rows = answers.rows_in(documents, request.records.key, notes)
    key = answers.SERIES if rows and answers.SERIES in rows[0] else None
    return (replace(block, key=key) for block in blocks_of(rows, count(1), "point", request))


def _has_content(line: str) -> bool:
    return line[:1] == "{" or (bool(line.strip()) and not _REMARK.match(line))


def _parse(text: str) -> Any:
    try:
        return json.loads(text)  # Slower than msgspec, but it takes Python's NaN and Infinity.
    except ValueError:
        return _UNREADABLE


def _record(line: int, text: str, notes: Notes) -> Any:
    record = _parse(text)
    if record is _UNREADABLE:
        notes.problem(f"line {line}", f"{quoted(text)} is not JSON; counted as missing")
        return None
    return record


def _array_items(pieces: Iterator[str]) -> Iterator[Any]:
    decoder = json.JSONDecoder()
    text, at, line = "", 0, 1
    while True:
        at = _BETWEEN_ITEMS.match(text, at).end()  # type: ignore[union-attr]
        if text.startswith("]", at):
            if any(rest.strip() for rest in chain([text[at + 1 :]], pieces)):
                raise ValueError("there is more text after the end of the JSON array")
            return
        try:
            item, end = decoder.raw_decode(text, at)
            # A number that ends with the text may go on in the next piece.
            if text[end : end + 1] not in ("", ".", "e", "E"):
                at = end
                yield item
                continue
            fault, where = "it is cut short", end
        except json.JSONDecodeError as error:
            fault, where = error.msg if at < len(text) else "it is cut short", error.pos
        piece = next(pieces, None)
        if piece is None or len(text) - at > MAX_LINE_CHARACTERS:
            line += text.count("\n", 0, where)
            limit = f", or a record has over {MAX_LINE_CHARACTERS:,} characters" if piece else ""
            raise ValueError(f"line {line}: not valid JSON ({fault}){limit}")
        line += text.count("\n", 0, at)
        text, at = text[at:] + piece, 0


def _document(pieces: Iterable[str]) -> Any:
    """Parse one object, or objects one after another as jq prints them."""
    parts, size = [], 0
    for piece in pieces:
        parts.append(piece)
        size += len(piece)
        if size > MAX_DOCUMENT_CHARACTERS:
            raise ValueError(
                f"a JSON object may have {MAX_DOCUMENT_CHARACTERS:,} characters at most; "
                "save the records as JSON Lines or as an array"
            )
    text = "".join(parts)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            return list(_array_items(iter([text, "]"])))
        raise ValueError(f"line {error.lineno}: not valid JSON ({error.msg})") from None
