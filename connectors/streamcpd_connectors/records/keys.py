"""The key of a record's series."""

import re

from streamcpd._internals import key_of_fields, parse_key, series_key

__all__ = ["key_of_bytes", "key_of_fields", "parse_key", "series_key"]

_NOT_TEXT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]|^hex:[0-9a-f]+\Z")


def key_of_bytes(raw: bytes | None) -> str:
    """A record's own key: its text, or ``hex:00ff`` if it is binary.

    Text that reads like such a name is spelt in hex too, so that no two keys become one.
    """
    if not raw:
        return ""
    try:
        text = raw.decode()
        if not _NOT_TEXT.search(text):
            return text
    except UnicodeDecodeError:
        pass
    return f"hex:{raw.hex()}"
