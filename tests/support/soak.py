"""Workers and brokers under random faults, with the library's events as the standard."""

import json
import random
import signal
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import chain, pairwise

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from streamcpd_connectors.kafka.topics import CHANGELOG_CONFIGS
from streamcpd_connectors.kafka.workarounds import open_client
from support.hosts import BY_FIELDS, fleet_notices, published_notices
from support.reference import library_events, merged_events, published
from support.waiting import wait_for

WORKERS = 3
# How often each is drawn. A rolling restart counts as one fault.
FAULTS = {
    "kill_a_worker": 5,
    "freeze_a_worker": 5,
    "restart_every_worker": 2,
    "scale_up_or_down": 4,
    "kill_a_broker": 3,
    "freeze_a_broker": 3,
    "restart_every_broker": 1,
}


@dataclass
class Tally:
    due: int
    lost: int
    repeated: int
    undue: int


class Soak:
    """One fault at a time. A broker stays dead or frozen until every partition commits again."""

    def __init__(self, pipeline, seed, flags=()):
        self.pipeline, self._cluster, self._flags = pipeline, pipeline.broker, flags
        self._random = random.Random(seed)
        self._faults = []
        # The journal's time stamps are the record of commits, so none may be compacted away.
        kept = CHANGELOG_CONFIGS | {"min.compaction.lag.ms": "86400000"}
        pipeline.create_topic(pipeline.changelog_topic, len(pipeline.partitions), kept)
        self.workers = [pipeline.serve(*flags) for _ in range(WORKERS)]

    def draw(self, count):
        return self._random.choices(list(FAULTS), list(FAULTS.values()), k=count)

    def inflict(self, fault, *arguments):
        time.sleep(self._random.uniform(0, 1))
        started = time.time()
        getattr(self, fault)(*arguments)
        self.wait_for_commits()
        self._faults.append((fault, started, time.time()))

    def kill_a_worker(self):
        self._take_a_worker().kill()
        self._add_a_worker()

    def freeze_a_worker(self):
        self._freeze(self._random.choice(self.workers).process)

    def restart_every_worker(self):
        for _ in range(len(self.workers)):
            assert self.workers.pop(0).stop() == 0
            self._add_a_worker()

    def scale_up_or_down(self):
        if len(self.workers) + self._random.choice([0, 1]) <= WORKERS:
            self._add_a_worker()
        else:
            assert self._take_a_worker().stop() == 0

    def kill_a_broker(self, number=None):
        broker = self._cluster.brokers[number or self._random.randint(1, 3)]
        broker.kill()
        try:
            self.wait_for_commits()
        finally:
            broker.start()
        self._cluster.wait_until_whole()

    def freeze_a_broker(self, number=None):
        broker = self._cluster.brokers[number or self._random.randint(1, 3)]
        self._freeze(broker, may_be_brief=not number)
        self._cluster.wait_until_whole()

    def restart_every_broker(self):
        for broker in self._cluster.brokers.values():
            broker.stop()
            broker.start()
            self._cluster.wait_until_whole()

    def wait_for_commits(self):
        """Until each partition has committed twice: the first may have been on its way."""
        for _ in range(2):
            before = wait_for(self._offsets, "the group's offsets", seconds=300)

            def all_have_moved(before=before):
                for worker in self.workers:
                    assert worker.process.poll() is None, worker.log
                now = self._offsets()
                return now and all(now[tp] > offset for tp, offset in before.items())

            wait_for(all_have_moved, self._logs, seconds=300, every=0.5)

    def pauses(self):
        """For each kind of fault, the longest that any partition went without a commit."""
        commits = defaultdict(list)
        for record in self.pipeline.read(self.pipeline.changelog_topic):
            if record.key.startswith(b"journal/") and record.value:
                commits[record.partition].append(record.timestamp / 1000)
        gaps = [gap for times in commits.values() for gap in pairwise(times)]
        pauses = defaultdict(list)
        for fault, started, ended in self._faults:
            pauses[fault].append(max(b - a for a, b in gaps if started < b <= ended))
        return pauses

    def _take_a_worker(self):
        return self.workers.pop(self._random.randrange(len(self.workers)))

    def _add_a_worker(self):
        self.workers.append(self.pipeline.serve(*self._flags))
        self.workers[-1].wait_for_log("watching")

    def _freeze(self, process, may_be_brief=True):
        """A brief freeze ends at about the time when the others would give it up."""
        process.send_signal(signal.SIGSTOP)
        try:
            if may_be_brief and self._random.random() < 0.4:
                time.sleep(self._random.uniform(1, 10))
            else:
                self.wait_for_commits()
        finally:
            process.send_signal(signal.SIGCONT)

    def _offsets(self):
        """Asked through a new client, which has not remembered a dead coordinator."""
        pipeline = self.pipeline
        settings = {"bootstrap_servers": self._cluster.address, "bootstrap_timeout_ms": 1000}
        try:
            with open_client(KafkaAdminClient, settings | {"request_timeout_ms": 2000}) as admin:
                found = admin.list_group_offsets({pipeline.group: pipeline.partitions})
        except KafkaError:
            return None
        return {tp: position.offset for tp, position in found[pipeline.group].items()}

    def _logs(self):
        logs = "\n\n".join(worker.log[-3000:] for worker in self.workers)
        return f"every partition to commit; the workers said:\n{logs}"


def tally(pipeline):
    """Compare the committed events with the library's, field by field."""
    due = library_events(pipeline.read(pipeline.topic))
    return _compared(due, published(pipeline.read(pipeline.events_topic)))


def tally_unkeyed(pipeline):
    """The same for ``unkeyed_traffic``: of its changes, and of the notices of its incidents."""
    records = pipeline.read(pipeline.topic)
    changes = merged_events(records, BY_FIELDS["key"], period="auto")
    due = fleet_notices(records)
    found = published_notices(pipeline.read(f"{pipeline.topic}-incidents"))
    return (
        _compared(changes, published(pipeline.read(pipeline.events_topic))),
        _compared(chain(*due.values()), chain(*found.values())),
    )


def wait_until_watched(pipeline, workers):
    """Until all input has been forwarded, and the inboxes have let every point go."""
    pipeline.drain(workers[0])
    for _ in range(3):  # A worker tells its lag once a second.
        time.sleep(1.5)
        wait_for(
            lambda: not any(each.metric("streamcpd_consumer_lag_records") for each in workers),
            "the inboxes to empty",
        )


def _compared(due, found):
    due, found = (Counter(json.dumps(x, sort_keys=True) for x in each) for each in (due, found))
    repeated = sum(count - 1 for count in found.values())
    return Tally(due.total(), (due - found).total(), repeated, len(found.keys() - due.keys()))
