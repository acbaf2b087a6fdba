"""Tells the log, the metrics and the page of what has been committed."""

import logging
import time
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace

from kafka import TopicPartition

from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.messages import iso_time
from streamcpd_connectors.kafka.output import Output
from streamcpd_connectors.kafka.partition import Partition
from streamcpd_connectors.sinks.incidents.warnings import grouping_warnings
from streamcpd_connectors.sinks.incidents.words import notice_sentence
from streamcpd_connectors.sinks.metrics import Metrics

_FIRST_REVIEW_SECONDS = 5  # The wait between reviews of the grouping then doubles.

Partitions = Mapping[TopicPartition, Partition]

log = logging.getLogger(__name__)


class Reporter:
    def __init__(self, config: KafkaConfig, metrics: Metrics) -> None:
        self._config = config
        self._metrics = metrics
        self._board = metrics.board
        self._review_seconds = _FIRST_REVIEW_SECONDS
        self._next_review = time.monotonic() + self._review_seconds
        self._warned: set[str] = set()

    def took_over(self, partitions: Partitions) -> None:
        """Their last owner may have gone before a scrape, so what it last found is told again."""
        self._metrics.restored(ChainMap(*(held.last_changes() for held in partitions.values())))
        if not self._board:
            return
        self._board.partitions = [f"{tp.topic} {tp.partition}" for tp in sorted(partitions)]
        for held in partitions.values():
            if held.incidents:
                held.incidents.sketch_with(self._board.sketch)
                untold = (n for n in held.incidents.closed_lately() if not self._board.story(n.id))
                self._board.noticed(list(untold))

    def holding(self, partitions: Partitions) -> None:
        self._metrics.holding(ChainMap(*(held.monitors for held in partitions.values())))
        if not self._board or any(held.output.notices for held in partitions.values()):
            return  # The trackers are ahead of what is committed.
        self._board.holding(
            held.incidents.tracker for held in partitions.values() if held.incidents
        )
        if not partitions:
            self._board.partitions = []
        if time.monotonic() >= self._next_review:
            self._review_grouping()

    def committed(self, tp: TopicPartition, output: Output) -> None:
        for key, event in output.events:
            self._metrics.changed(key, event, output.reported_at)
            log.info("%s: %s", key or "(no key)", replace(event, time=iso_time(event.time)))
        for notice in output.notices:
            log.info("%s", notice_sentence(notice))
        if self._board:
            self._board.noticed(output.notices)
        for reason, count in output.rejected.items():
            self._metrics.rejected(reason, count)
        self._metrics.observed(output.observations)
        self._metrics.left_out(output.left_out)
        if output.rejected:
            facts = output.rejected.total(), self._config.inputs[tp.topic].dead_letter_topic
            message = "%s partition %d: %d record(s) went to %s; the last, at %s"
            log.warning(message, *tp, *facts, output.last_rejection)
        for warning in output.warnings:
            log.warning("%s partition %d: %s", *tp, warning)
        if output.refused_in_replay:
            message = "%s partition %d: %d saved point(s) were refused in replay; the last, at %s"
            log.warning(message, *tp, output.refused_in_replay, output.last_refusal)

    def _review_grouping(self) -> None:
        assert self._board
        self._review_seconds = min(2 * self._review_seconds, 600)
        self._next_review = time.monotonic() + self._review_seconds
        for tracker in self._board.trackers:
            for warning in grouping_warnings(tracker, self._config.key_label):
                kind = warning.lstrip("0123456789,").partition(";")[0]
                if kind not in self._warned:
                    self._warned.add(kind)
                    log.warning("%s", warning)
