"""What the connectors use of the engine beyond its public names. Not for other programs."""

from streamcpd._distances import VectorDistance, find_distance
from streamcpd._events import Kind
from streamcpd._input.features import MAX_FEATURES
from streamcpd._input.frames import SHORT_LIST
from streamcpd._input.keys import key_of_fields, labels_of, parse_key, series_key
from streamcpd._retune import NEEDS_FRESH_STATE, retuned
from streamcpd._seasons.period import duration_seconds, read_period
from streamcpd._seasons.season import Season
from streamcpd._sentence import what_moved
from streamcpd._warm_up import warm_up

__all__ = [
    "MAX_FEATURES",
    "NEEDS_FRESH_STATE",
    "SHORT_LIST",
    "Kind",
    "Season",
    "VectorDistance",
    "duration_seconds",
    "find_distance",
    "key_of_fields",
    "labels_of",
    "parse_key",
    "read_period",
    "retuned",
    "series_key",
    "warm_up",
    "what_moved",
]
