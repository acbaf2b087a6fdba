"""Tells apart OTLP's series that would share a key.

A key has neither the instrumentation scope nor the attributes that may be secret. It belongs to
the first origin that used it, so it is the same as ever where there is no clash. Only the others
get a label more.
"""

from streamcpd_connectors.pipeline.timeline.state import Series
from streamcpd_connectors.records.keys import parse_key, series_key

_MOST_ORIGINS = 256  # of one key. Any more share the last number.


def key_of_origin(key: str, series: Series, origin: tuple[str, int], started: float) -> str:
    """``series`` has the plain key. ``origin`` is a scope and a checksum of the secrets."""
    scope = origin[0]
    origins = series.origins
    if origin not in origins:
        is_restart = bool(origins) and origins[0][0] == scope and started >= series.clock.now > 0
        if is_restart:  # With another password, say.
            origins[0] = origin
        elif len(origins) < _MOST_ORIGINS:
            origins.append(origin)
    if origin == origins[0]:
        return key
    name, labels = parse_key(key)
    if scope != origins[0][0]:
        labels["otel_scope_name"] = scope
    alike = [each for each in origins if each[0] == scope]
    place = alike.index(origin) if origin in alike else _MOST_ORIGINS
    if place:
        labels["variant"] = str(place + 1)
    return series_key(name, labels)
