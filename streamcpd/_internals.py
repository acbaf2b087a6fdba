"""What the connectors use of the engine beyond its public names. Not for other programs."""

from streamcpd._distances import VectorDistance, find_distance
from streamcpd._events import Kind
from streamcpd._fleet.core import DEFAULT_MAX_KEYS, FleetCore, TooManyKeys, Watched
from streamcpd._incidents.queue import as_numbers
from streamcpd._incidents.settings import IncidentSettings
from streamcpd._incidents.telling import Recent
from streamcpd._incidents.times import EPOCH_SECONDS, IN_UTC, Stamps, read_times
from streamcpd._incidents.tracker import FEATURE_BYTES, Tracker
from streamcpd._input.features import MAX_FEATURES
from streamcpd._input.frames import SHORT_LIST
from streamcpd._input.keys import key_of_fields, labels_of, parse_key, series_key
from streamcpd._retune import NEEDS_FRESH_STATE, needing_fresh_state, retuned
from streamcpd._seasons.period import duration_seconds, read_period
from streamcpd._seasons.season import AUTO_SLOTS, MAX_SLOTS
from streamcpd._sentence import what_moved
from streamcpd._warm_up import warm_up

__all__ = [
    "AUTO_SLOTS",
    "DEFAULT_MAX_KEYS",
    "EPOCH_SECONDS",
    "FEATURE_BYTES",
    "IN_UTC",
    "MAX_FEATURES",
    "MAX_SLOTS",
    "NEEDS_FRESH_STATE",
    "SHORT_LIST",
    "FleetCore",
    "IncidentSettings",
    "Kind",
    "Recent",
    "Stamps",
    "TooManyKeys",
    "Tracker",
    "VectorDistance",
    "Watched",
    "as_numbers",
    "duration_seconds",
    "find_distance",
    "key_of_fields",
    "labels_of",
    "needing_fresh_state",
    "parse_key",
    "read_period",
    "read_times",
    "retuned",
    "series_key",
    "warm_up",
    "what_moved",
]
