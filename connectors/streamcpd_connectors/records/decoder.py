"""From a record's key and value to samples, or to a Rejection."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamcpd_connectors.records import envelopes, fields, formats
from streamcpd_connectors.records.documents import Documents
from streamcpd_connectors.records.features import FeatureChoice
from streamcpd_connectors.records.formats import binary, json, lookalikes
from streamcpd_connectors.records.keys import key_of_bytes, series_key
from streamcpd_connectors.records.metrics import Metrics
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Sample
from streamcpd_connectors.records.settings import RecordSettings
from streamcpd_connectors.records.times import LAST_TIME

if TYPE_CHECKING:
    from streamcpd_connectors.records.formats.avro import FramedReader

MAX_DOCUMENT_BYTES = 512 * 1024
MAX_BATCH_BYTES = 4 * 2**20  # Collectors fill Kafka's 1 MB, and compress on top of that.
MAX_KEY_LENGTH = 1024

_MOST_KEYS = 2**17  # to remember the spelling of: a fleet's keys come round again
_MOST_KEY_BYTES = 4096
_KEY, _VALUE, _STAMP = attrgetter("key"), attrgetter("value"), attrgetter("timestamp")
_CONNECT_KEY = b'{"schema":'
_ROW_KEYS = (b"{", b"Struct{")  # From Connect's JsonConverter and StringConverter.
_DELETION = "deleted rows are no points, and are passed over"
_FORMAT_MARKS = frozenset(["fields", "labels", "metrics", "resourceMetrics", "resource_metrics"])

Headers = Sequence[tuple[str, bytes | None]]


class Numbers(NamedTuple):
    """Records that hold one number each, as columns."""

    keys: list[str]
    stamps_ms: np.ndarray
    points: np.ndarray


class _Spellings(dict[bytes | None, str]):
    """Keys as text. Unlike ``lru_cache``, it writes nothing at a hit, which a large fleet feels."""

    def __init__(self, spell: Callable[[bytes | None], str]) -> None:
        self._spell = spell

    def __missing__(self, raw: bytes | None) -> str:
        if len(self) >= _MOST_KEYS:
            self.clear()
        key = self[raw] = self._spell(raw)
        return key


class Decoder:
    """What ``decode`` returns depends on the record alone, so a replay gives the same samples.

    ``numeric`` is false for a distance that takes text and structures. ``topic`` helps a schema
    registry to find the context of an id.
    """

    def __init__(
        self, settings: RecordSettings, numeric: bool, notices: Notices, topic: str = ""
    ) -> None:
        self.settings, self.numeric, self.notices = settings, numeric, notices
        self._choice = FeatureChoice(settings, numeric, notices)
        self.review = self._choice.review
        self._documents = Documents(settings, numeric, self._choice)
        self._keys = _Spellings(self._spell_key)
        self._metrics: Metrics | None = None
        self._takes_numbers = not settings.named_fields
        self._most_bytes = MAX_DOCUMENT_BYTES
        self._is_change_log = False
        self._framed: FramedReader | None = None
        self._read: Callable[[bytes], Any]
        if settings.format in formats.METRIC_FORMATS:
            self._read = formats.metric_reader(settings.format)
            self._metrics, self._most_bytes = Metrics(settings, self._choice), MAX_BATCH_BYTES
        elif settings.format == "avro":
            from streamcpd_connectors.records.formats import avro

            self._framed = avro.FramedReader(settings, topic)
            self._read = self._framed.read
        elif settings.format == "json":
            self._read = json.read
        else:
            self._read = partial(binary.read, settings.format)

    def decode(
        self, key: bytes | None, value: bytes | None, stamp_ms: float, headers: Headers = ()
    ) -> Sequence[Sample]:
        """``stamp_ms`` is the record's own time stamp. May raise ``RegistryUnavailable``."""
        if headers and self._framed:
            key = self._framed.with_id(key, dict(headers).get("__key_schema_id"))
            value = self._framed.with_id(value, dict(headers).get("__value_schema_id"))
        if value is None:
            return self._tombstone(key)
        if len(value) > self._most_bytes:
            detail = f"the value has {len(value)} bytes, over {self._most_bytes}"
            raise Rejection("too_large", detail)
        time = stamp_ms / 1000
        try:
            content = self._read(value)
            if self._metrics:
                samples = self._metrics.samples(content, time)
            elif type(content) is float and self._takes_numbers:
                samples = [(self._keys[key], time, content, ())]
            else:
                samples = self._document_samples(content, key, time)
        except Rejection as rejection:
            raise self._with_advice(rejection, value) from None
        if time > LAST_TIME and any(sample[1] == time for sample in samples):
            raise Rejection("bad_time", f"the record's time stamp is out of range: {stamp_ms}")
        return samples

    def decode_numbers(self, records: Sequence[Any]) -> Numbers | None:
        """What ``decode`` would find in the records, sooner. None unless all are JSON numbers."""
        if not (self.numeric and self._takes_numbers and self.settings.format == "json"):
            return None
        if (points := json.read_numbers(map(_VALUE, records))) is None:
            return None
        stamps = np.fromiter(map(_STAMP, records), np.int64, len(records))
        longest = max(map(len, map(_VALUE, records)))
        if stamps.max() / 1000 > LAST_TIME or longest > self._most_bytes:
            return None
        try:
            return Numbers(list(map(self._keys.__getitem__, map(_KEY, records))), stamps, points)
        except Rejection:
            return None

    def _tombstone(self, key: bytes | None) -> list[Sample]:
        """A change log has one after each deletion. Its key is the row's, which has fields."""
        key = key or b""
        is_row_key = key.startswith(_ROW_KEYS) or (self._framed and self._framed.frames(key))
        if not (is_row_key or self._is_change_log):
            raise Rejection("tombstone", "the record has no value")
        self.notices.once("deletion", _DELETION)
        return []

    def _document_samples(self, document: Any, raw_key: bytes | None, time: float) -> list[Sample]:
        if type(document) is dict and not _FORMAT_MARKS.isdisjoint(document):
            self._warn(lookalikes.advice_on_document(document))
        row = envelopes.unwrap(document, self.settings.named_fields)
        if row is not document and not self._is_change_log:
            self._is_change_log = envelopes.holds_change(document)
        if row is envelopes.NO_ROW:
            self.notices.once("deletion", _DELETION)
            return []
        if self.settings.key:
            sample = self._documents.sample(row, "", time)
            _check_length(sample[0])
            return [sample]
        return [self._documents.sample(row, self._keys[raw_key], time)]

    def _spell_key(self, raw: bytes | None) -> str:
        key = (raw and self._structured_key(raw)) or key_of_bytes(raw)
        _check_length(key)
        return key

    def _structured_key(self, raw: bytes) -> str | None:
        """A key that has a schema is named by its content."""
        if len(raw) > _MOST_KEY_BYTES:
            return None
        try:
            if raw.startswith(_CONNECT_KEY):
                document = json.read(raw)
                if (content := envelopes.unwrap(document)) is document:
                    return None
            elif self._framed and self._framed.frames(raw):
                content = self._framed.read(raw, "key")
            else:
                return None
            if type(content) is dict:
                parts = fields.flatten(content)
                return series_key("", {name: _text(part) for name, part in parts.items()})
        except Rejection:
            return None  # Binary keys may begin like a frame by chance.
        return _text(content) if type(content) in (str, int, bytes) else None

    def _with_advice(self, rejection: Rejection, value: bytes) -> Rejection:
        if self.settings.format != "json" or not (advice := lookalikes.advice_on_bytes(value)):
            return rejection
        self._warn(advice)
        return Rejection(rejection.reason, f"{rejection}; it looks like {advice}")

    def _warn(self, advice: str | None) -> None:
        if advice and self.settings.format == "json":
            self.notices.once("format", f"warning: the records look like {advice}")


def _text(part: Any) -> str:
    return key_of_bytes(part) if type(part) is bytes else str(part)


def _check_length(key: str) -> None:
    if len(key) > MAX_KEY_LENGTH:
        raise Rejection("too_large", f"the key is over {MAX_KEY_LENGTH} characters")
