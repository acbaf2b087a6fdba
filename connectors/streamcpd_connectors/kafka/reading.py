"""How one topic's records are read. Its partitions share this, so the log says each thing once."""

import logging
import math
from collections.abc import Iterable, Mapping
from typing import Any

from streamcpd._internals import VectorDistance, find_distance
from streamcpd_connectors.pipeline.preparation import Preparation
from streamcpd_connectors.pipeline.timeline import Timeline
from streamcpd_connectors.records.decoder import Decoder
from streamcpd_connectors.records.formats import DOCUMENT_FORMATS
from streamcpd_connectors.records.keys import parse_key, series_key
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.secrets import without_secrets
from streamcpd_connectors.records.settings import RecordSettings
from streamcpd_connectors.service.log import say_to


class Reading:
    def __init__(
        self, topic: str, settings: RecordSettings, watches: Iterable[Mapping[str, Any]]
    ) -> None:
        distances = (find_distance(each.get("distance", "euclidean")) for each in watches)
        numeric, *others = {isinstance(distance, VectorDistance) for distance in distances}
        if others:
            raise ValueError("on one topic, every watch's distance must take numbers, or none may")
        if settings.every and not numeric:
            raise ValueError("--every makes numbers, so it needs a distance that takes them")
        self._notices = Notices(say_to(logging.getLogger(__name__), f"{topic}: "))
        self.decoder = Decoder(settings, numeric, self._notices, topic)
        chooses = numeric and settings.format in DOCUMENT_FORMATS and not settings.columns
        chooses = chooses and not settings.every  # A bucket has no row number.
        self.preparation = Preparation(settings, self._notices, row_numbers=chooses)

    @property
    def has_timeline(self) -> bool:
        return self.decoder.settings.orders_points

    def timeline(self, max_keys: float = math.inf) -> Timeline | None:
        """A time stage for one partition, or None if its records are taken as they come."""
        if not self.has_timeline:
            return None
        return Timeline(self.decoder.settings, self._notices, max_keys)

    def current_key(self, saved_key: str) -> str:
        """The key that a saved series has now. Earlier releases kept secrets in OTLP's."""
        if self.decoder.settings.format != "otlp":
            return saved_key
        name, labels = parse_key(saved_key)
        return series_key(name, without_secrets(labels)) if labels else saved_key

    def note_new_series(self, point: Any) -> None:
        """Say what is watched if the decoder has not."""
        if type(point) is not dict and not self.decoder.settings.columns:
            self._notices.once("whole", "watching: each record's whole value, which has no fields")
            if self.decoder.settings.exclude:
                self._notices.once("exclude", "warning: --exclude applies only to objects")
