"""A series' key, ``name{label="value",...}``, and the way back from it to the name and labels.

Since a key can be taken apart again, labels need not be stored or passed along with the series.
"""

import json
import re
from collections.abc import Mapping

_TEXT = r'"(?:[^"\\]|\\.)*"'
_PLAIN_NAME = re.compile(r'[^{}"]*')
_PLAIN_LABEL = re.compile(r'[^{}",=]+')
_PAIR = re.compile(rf"({_PLAIN_LABEL.pattern}|{_TEXT})=({_TEXT})")
_KEY = re.compile(rf"({_PLAIN_NAME.pattern}|{_TEXT})\{{(.*)\}}", re.DOTALL)
_quoted = json.JSONEncoder(ensure_ascii=False).encode


def series_key(name: str, labels: Mapping[str, str]) -> str:
    """The series as PromQL would select it: ``up{instance="a:80",job="web"}``.

    A name that holds the key's own punctuation is quoted, so that no two series share a key.
    """
    pairs = ",".join(
        f"{label if _PLAIN_LABEL.fullmatch(label) else _quoted(label)}={_quoted(value)}"
        for label, value in sorted(labels.items())
    )
    if not _PLAIN_NAME.fullmatch(name):
        return f"{_quoted(name)}{{{pairs}}}"
    return name if name and not pairs else f"{name}{{{pairs}}}"


def parse_key(key: str) -> tuple[str, dict[str, str]]:
    """The inverse of ``series_key``. Any other key is a name without labels."""
    if match := key.endswith("}") and _KEY.fullmatch(key):
        pairs, at = [], 0
        while pair := _PAIR.match(match[2], at):
            pairs.append(pair.groups())
            at = pair.end() + 1
        try:
            name, labels = _unquoted(match[1]), {_unquoted(a): _unquoted(b) for a, b in pairs}
        except ValueError:
            return key, {}
        if series_key(name, labels) == key:
            return name, labels
    return key, {}


def _unquoted(text: str) -> str:
    return json.loads(text) if text.startswith('"') else text


def key_of_fields(values: Mapping[str, str]) -> str:
    """The key that ``--key`` makes: one field's value, or several fields as labels."""
    return series_key("", values) if len(values) > 1 else next(iter(values.values()))


def labels_of(key: str, watch: str = "", key_label: str = "key") -> dict[str, str]:
    """All that a series can be grouped by.

    The name in front of a key's labels counts as ``__name__``, and a key that is only a name as
    ``key_label``.
    """
    name, labels = parse_key(key)
    if name and labels:
        labels["__name__"] = name
    elif name:
        labels[key_label] = name
    if watch:
        labels["watch"] = watch
    return labels
