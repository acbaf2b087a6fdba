"""JSON, as RFC 8259 has it, and Python's NaN and Infinity, which are missing values."""

import codecs
import math
import re
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from streamcpd_connectors.records.rejection import Rejection

_TEXT_OR_NO_NUMBER = re.compile(rb'("(?:[^"\\]|\\.)*+"?)|NaN|-?Infinity', re.DOTALL)
_decode = msgspec.json.Decoder().decode
_decode_number = msgspec.json.Decoder(float).decode


def read(raw: bytes) -> Any:
    try:
        return _decode(raw.removeprefix(codecs.BOM_UTF8))
    except RecursionError:
        raise Rejection("too_deep", "the value is nested too deeply to parse") from None
    except (msgspec.DecodeError, ValueError) as error:
        as_text(raw)
        with_nulls = _with_nulls(raw)
        if with_nulls == raw:
            raise Rejection("not_json", str(error)) from None
    document = read(with_nulls)
    return math.nan if document is None else document


def _with_nulls(raw: bytes) -> bytes:
    if b"NaN" not in raw and b"Infinity" not in raw:
        return raw
    return _TEXT_OR_NO_NUMBER.sub(lambda found: found[1] or b"null", raw)


def read_numbers(values: Iterable[Any]) -> np.ndarray | None:
    """The values as floats, or None unless every one is a bare number."""
    try:
        return np.fromiter(map(_decode_number, values), float)
    except (msgspec.DecodeError, TypeError):
        return None


def read_all(raw: bytes) -> list[Any]:
    """The documents in a value that may hold one, an array of them, or one on each line."""
    try:
        document = read(raw)
    except Rejection:
        lines = [line for line in raw.splitlines() if line.strip()]
        if len(lines) < 2:
            raise
        return list(map(read, lines))
    return document if type(document) is list else [document]


def as_text(raw: bytes) -> str:
    try:
        return raw.removeprefix(codecs.BOM_UTF8).decode()
    except UnicodeDecodeError as error:
        raise Rejection("not_utf8", f"the value is not UTF-8: {error}") from None
