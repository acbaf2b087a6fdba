"""Notices a series, or a group, whose records are on several partitions of the input.

Among its own partitions a worker compares every series. Of the others it reads the latest
records now and then, on a thread of its own, since their owners see only their part too.
"""

import logging
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError

from streamcpd_connectors.kafka.clients import Clients, close_consumer
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.faults import named
from streamcpd_connectors.kafka.partition import Partition
from streamcpd_connectors.kafka.topics import Layout
from streamcpd_connectors.records.formats import RegistryUnavailable
from streamcpd_connectors.records.rejection import Rejection

# The wait between looks at the others' partitions doubles, from the first to the longest.
_FIRST_WAIT_SECONDS = 2
_LONGEST_WAIT_SECONDS = 600
_NEWCOMER_WAIT_SECONDS = 10  # A new series is looked for this soon at the latest.
_SAMPLED_PARTITIONS = 4  # At one look, in turn.
_SAMPLED_RECORDS = 1000  # Of each.
_SAMPLE_SECONDS = 5

_KEYING = {
    "telegraf": 'set routing_tag = "host" in Telegraf\'s outputs.kafka',
    "otlp": "set partition_metrics_by_resource_attributes in the collector's Kafka exporter",
    "prometheus": "give the topic a single partition, since the adapter sets no key",
}
_KEYING["influx"] = _KEYING["telegraf"]

log = logging.getLogger(__name__)


class Spread:
    def __init__(self, config: KafkaConfig, clients: Clients, layout: Layout) -> None:
        self._config = config
        self._clients = clients
        self._inputs = [
            TopicPartition(name, number)
            for name, topic in layout.inputs.items()
            for number in range(topic.partitions)
            if topic.partitions > 1 and not config.repartition
        ]
        self._samples: SimpleQueue[list[Any]] = SimpleQueue()
        self._sampler: threading.Thread | None = None
        self._turn = 0
        self._warned: set[str] = set()
        self.begin({})

    def begin(self, partitions: Mapping[TopicPartition, Partition]) -> None:
        """The partitions have moved."""
        self._group_homes: dict[tuple[str, str], int] = {}
        self._wait = _FIRST_WAIT_SECONDS
        self._next_sample = time.monotonic() + self._wait
        for partition in partitions.values():
            partition.newcomers = list(partition.monitors)

    def look(self, partitions: Mapping[TopicPartition, Partition]) -> bool:
        """Return whether anything has been found to be spread."""
        for tp, partition in partitions.items():
            for key in partition.newcomers if self._inputs else ():
                self._compare(key, tp, partitions)
            if partition.newcomers:
                soon = time.monotonic() + _NEWCOMER_WAIT_SECONDS
                self._next_sample = min(self._next_sample, soon)
            partition.newcomers = []
        while not self._samples.empty():
            for key, tp in self._series_in(self._samples.get()):
                self._compare(key, tp, partitions)
        if partitions and time.monotonic() >= self._next_sample:
            unsure = (tp for tp in self._inputs if tp.topic not in self._warned)
            self._start_sampling([tp for tp in unsure if tp not in partitions])
        return bool(self._warned)

    def _compare(
        self, key: str, found_on: TopicPartition, partitions: Mapping[TopicPartition, Partition]
    ) -> None:
        topic, number = found_on
        for tp, partition in partitions.items():
            if key in partition.monitors and tp.topic == topic and tp.partition != number:
                self._warn(named(key), found_on, tp.partition)
                return
        if (group := self._config.inputs[topic].group_of(key)) is not None:
            if len(self._group_homes) > self._config.max_keys:
                self._group_homes.clear()
            home = self._group_homes.setdefault((topic, group), number)
            if home != number:
                self._warn(f"the group {group.replace('{}', 'of all series')}", found_on, home)

    def _warn(self, what: str, found_on: TopicPartition, other: int) -> None:
        """Once for each topic: what holds for one of its series holds for most."""
        if found_on.topic in self._warned:
            return
        self._warned.add(found_on.topic)
        keying = _KEYING.get(self._config.records.format, "have the producer key its records by it")
        numbers = sorted([found_on.partition, other])
        message = (
            "%s: %s is on several partitions (%d and %d), each watched alone: "
            "add --repartition, or %s"
        )
        log.warning(message, found_on.topic, what, *numbers, keying)

    def _series_in(self, records: list[Any]) -> Iterator[tuple[str, TopicPartition]]:
        for record in records:
            decoder = self._config.inputs[record.topic].reading.decoder
            try:
                samples = decoder.decode(record.key, record.value, record.timestamp, record.headers)
            except Rejection:
                continue  # Its owner will say so.
            except RegistryUnavailable:
                return
            for sample in samples:
                yield sample[0], TopicPartition(record.topic, record.partition)

    def _start_sampling(self, others: list[TopicPartition]) -> None:
        self._wait = min(2 * self._wait, _LONGEST_WAIT_SECONDS)
        self._next_sample = time.monotonic() + self._wait
        if not others or (self._sampler and self._sampler.is_alive()):
            return
        chosen = {others[(self._turn + n) % len(others)] for n in range(_SAMPLED_PARTITIONS)}
        self._turn += _SAMPLED_PARTITIONS
        self._sampler = threading.Thread(target=self._sample, args=[list(chosen)], daemon=True)
        self._sampler.start()

    def _sample(self, others: list[TopicPartition]) -> None:
        with suppress(KafkaError, KeyError):  # The worker itself reports an outage.
            reader = self._clients.reader()
            try:
                for tp in others:
                    self._samples.put(_latest_records(reader, tp))
            finally:
                close_consumer(reader)


def _latest_records(reader: KafkaConsumer, tp: TopicPartition) -> list[Any]:
    """As many as one poll brings."""
    reader.assign([tp])
    start = reader.beginning_offsets([tp], _SAMPLE_SECONDS * 1000)[tp]
    end = reader.end_offsets([tp], _SAMPLE_SECONDS * 1000)[tp]
    if start == end:
        return []
    reader.seek(tp, max(start, end - _SAMPLED_RECORDS))
    return reader.poll(_SAMPLE_SECONDS * 1000, max_records=_SAMPLED_RECORDS).get(tp, [])
