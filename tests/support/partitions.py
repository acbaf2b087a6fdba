"""Drives the service's partition logic directly, for more cases than a broker has time for."""

import json
import math
import time
from collections import namedtuple
from dataclasses import fields

from kafka import OffsetAndMetadata

from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.repartition.partition import InboxFacts
from streamcpd_connectors.kafka.restore import OFFSET_MARK, Input, restore_partition
from streamcpd_connectors.records.settings import RecordSettings

Record = namedtuple("Record", "topic partition offset timestamp key value headers", defaults=[()])


def config(monitor=None, **settings):
    own = {f.name: settings.pop(f.name) for f in fields(RecordSettings) if f.name in settings}
    settings["records"] = RecordSettings(**own)
    return KafkaConfig(monitor or {}, **{"brokers": "127.0.0.1:1", "topic": "in"} | settings)


def records(pairs, first_offset=0):
    """Records a second apart, from (key, JSON value) pairs."""
    return [
        Record("in", 0, offset, 1000 * offset, key.encode(), json.dumps(value).encode())
        for offset, (key, value) in enumerate(pairs, first_offset)
    ]


class Committed:
    """What a partition has committed, with the changelog fully compacted."""

    def __init__(self, config, changelog=(), offset=None, number=0):
        self.number = number
        self.config, self.changelog, self.offset = config, dict(changelog), offset
        self.messages = []
        self.changelog_bytes = 0

    def restore(self, max_bytes=None, **source):
        """``source`` overrides what the cluster would say of the input."""
        position = None if self.offset is None else OffsetAndMetadata(self.offset, OFFSET_MARK, -1)
        source = Input(**{"committed": position} | source)
        return restore_partition(self.number, self.config, dict(self.changelog), source, max_bytes)[
            0
        ]

    def commit(self, partition, steps=None, writes=None, urgent_bytes=math.inf):
        """A crash may cut it short after some ``steps``, as between two transactions.

        Without transactions, one keeps all of the messages and some changelog ``writes``.
        """
        output = partition.take_output(urgent_bytes)
        messages = [message for step in output.steps[:steps] for message in step]
        saved = [message for message in messages if message.topic == self.config.changelog_topic]
        self.messages += [m for m in messages if m.topic != self.config.changelog_topic]
        for message in saved[:writes]:
            self.changelog_bytes += len(message.key) + len(message.value or b"")
            if message.value is None:
                self.changelog.pop(message.key, None)
            else:
                self.changelog[message.key] = message.value
        if steps is None and writes is None:
            self.offset = partition.offset
        return output

    def run(self, records, batch_size=1000):
        partition = self.restore()
        for start in range(0, len(records), batch_size):
            partition.process(records[start : start + batch_size])
            self.commit(partition)
        return partition

    def on(self, topic):
        return [message for message in self.messages if message.topic == topic]


class Repartitioned:
    """Several partitions, with their inputs and inboxes as lists. Nothing is ever deleted."""

    def __init__(self, config, inputs):
        self.config, self.inputs = config, inputs
        self.inboxes = [[] for _ in inputs]
        self.kept = [Committed(config, number=number) for number in range(len(inputs))]
        self.partitions = [None] * len(inputs)
        for number in range(len(inputs)):
            self.restore(number)

    def restore(self, number, max_bytes=None):
        facts = InboxFacts(len(self.inputs), max_bytes=max_bytes)
        self.partitions[number] = self.kept[number].restore(inbox=facts)

    def read(self, number, count):
        partition = self.partitions[number]
        asked_at = time.time()
        if batch := self.inputs[number][partition.offset :][:count]:
            partition.read(batch)
        partition.looked(asked_at, len(self.inputs[number]))

    def receive(self, number, count=None):
        partition = self.partitions[number]
        partition.receive(self.inboxes[number][partition.inbox.next_offset :][:count])

    def commit(self, number, **cut):
        kept = self.kept[number]
        before = len(kept.messages)
        output = kept.commit(self.partitions[number], **cut)
        for message in kept.messages[before:]:
            if message.topic == self.config.repartition_topic:
                inbox = self.inboxes[message.partition]
                inbox.append(Record("", message.partition, len(inbox), 0, None, message.value))
        return output

    def finish(self):
        for _ in range(3):
            for number, records in enumerate(self.inputs):
                self.read(number, len(records))
                self.receive(number)
                self.commit(number)

    def on(self, topic):
        return [message for kept in self.kept for message in kept.on(topic)]
