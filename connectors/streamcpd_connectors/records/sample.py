"""What a record is turned into."""

from collections.abc import Collection
from functools import lru_cache
from typing import Any

from streamcpd._internals import MAX_FEATURES
from streamcpd_connectors.records.rejection import Rejection

# Epoch seconds, with the offset from UTC in seconds if the time was written with one.
Time = float | tuple[float, float]
# The key, the time, the point, and the names of the fields that were text.
# OTLP has no text fields, and gives the time stage an `origin_note` in their place.
# A plain tuple, since one is made for every record.
Sample = tuple[str, Time, Any, Collection[str]]
# Set by a series' first sample: a single value, an array's length, or an object's features.
Shape = int | frozenset[str] | None


@lru_cache(maxsize=1024)
def origin_note(scope: str, secrets: int, started: float) -> str:
    """A point's instrumentation scope, a checksum of its secret attributes, and its start time."""
    return f"{secrets} {started!r} {scope}"


@lru_cache(maxsize=1024)
def read_origin_note(note: str) -> tuple[tuple[str, int], float]:
    secrets, started, scope = note.split(" ", 2)
    return (scope, int(secrets)), float(started)


def shape_of(point: Any, texts: Collection[str], numeric: bool) -> Shape:
    """Only a field that held a true number counts: one that held text or null may hold a word."""
    if type(point) is dict:
        return frozenset(name for name in point if point[name] is not None and name not in texts)
    return len(point) if type(point) is list and numeric else None


def check_shape(shape: Shape, point: Any, texts: Collection[str], numeric: bool) -> None:
    """Refuse a sample of another kind than its series, which would distort the series."""
    if type(point) is dict and isinstance(shape, frozenset):
        for name in texts:
            if name in shape and name not in point:
                raise Rejection("wrong_shape", f"the feature {name} holds text, not a number")
    elif (found := shape_of(point, texts, numeric)) != shape:
        detail = f"this series takes {_described(shape)}, not {_described(found)}"
        raise Rejection("wrong_shape", detail)


def check_width(features: int) -> None:
    if features > MAX_FEATURES:
        raise Rejection("too_many_features", f"{features} features, over {MAX_FEATURES}")


def _described(shape: Shape) -> str:
    if isinstance(shape, int):
        return f"an array of {shape}"
    return "a single value" if shape is None else "an object"
