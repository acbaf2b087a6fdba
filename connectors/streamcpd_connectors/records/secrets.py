"""Keeps OpenTelemetry attributes that may hold a secret out of keys, labels and logs."""

import re
from collections.abc import Mapping
from functools import lru_cache

# What the semantic conventions define to hold a command line, the environment, a header, a query
# or a login; and any attribute whose name ends in a word for a secret.
_SECRET = re.compile(
    r"(resource\.)?(\w+\.command_(args|line)|process\.environment_variable\..*"
    r"|http\.(request|response)\.header\.(set.|proxy.)?(cookie|authorization)"
    r"|url\.query|db\.connection_string|db\.statement|db\.query\.(text|parameter\..*))"
    r"|(.*[._-])?(password|passwd|secret|token|credentials?|(api|access|secret|private)[._-]?key)",
    re.IGNORECASE,
)
_URL = re.compile(r"(resource\.)?(url\.full|url\.original|http\.url|http\.target)")
_LOGIN_OR_QUERY = re.compile(r"(?<=://)[^/?#]*@|[?#].*", re.DOTALL)


def without_secrets(labels: Mapping[str, str]) -> dict[str, str]:
    """A URL stays, since it may be all that names a series, but without its login and query."""
    kept = {}
    for name, text in labels.items():
        if _URL.fullmatch(name):
            kept[name] = _LOGIN_OR_QUERY.sub("", text)
        elif not _SECRET.fullmatch(name):
            kept[name] = text
    return kept


@lru_cache(maxsize=4096)
def may_hold_secrets(names: tuple[str, ...]) -> bool:
    return any(_SECRET.fullmatch(name) or _URL.fullmatch(name) for name in names)
