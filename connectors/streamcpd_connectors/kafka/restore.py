"""Takes over a partition: reads its changelog, and decides whether what is there still applies."""

import logging
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaTimeoutError

from streamcpd_connectors.kafka.changelog import Changelog, Header
from streamcpd_connectors.kafka.clients import CALL_SECONDS
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.faults import Faults
from streamcpd_connectors.kafka.partition import Partition
from streamcpd_connectors.kafka.repartition.partition import InboxFacts, RoutedPartition
from streamcpd_connectors.kafka.store import Store
from streamcpd_connectors.service.shutdown import Shutdown

# Begins the note on each offset that the service commits. Tools that move offsets write none.
OFFSET_MARK = "streamcpd"
# For a wait that has outlasted the time-out of any transaction of the service's own.
WHY_UNSETTLED = (
    "either no broker answers for it, or a transaction hangs on it, as one can on Kafka 4.3 and "
    "4.4.0 (KAFKA-20734). Look for one with kafka-transactions.sh find-hanging"
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    """What the cluster says of an input partition.

    ``first_stamped`` takes a time stamp, and gives the offset and time stamp of the first record
    that is no older. ``topic_id`` is empty before Kafka 2.8.
    """

    committed: OffsetAndMetadata | None
    earliest: int = 0
    latest: int = 0
    topic_id: str = ""
    first_stamped: Callable[[int], tuple[int, int] | None] = lambda _: None
    inbox: InboxFacts | None = None


@dataclass(frozen=True)
class _Start:
    offset: int
    keeps_state: bool = False
    warning: str = ""


def is_ours(committed: OffsetAndMetadata | None) -> bool:
    return committed is not None and (committed.metadata or "").startswith(OFFSET_MARK)


def read_latest(
    reader: KafkaConsumer, partition: TopicPartition, shutdown: Shutdown
) -> dict[bytes, bytes]:
    """The latest committed value under each key.

    It reads to the high-water mark, not the last stable offset: the last owner's offsets can
    become visible a moment before the same transaction's changelog records do.
    """
    reader.assign([partition])
    records: dict[bytes, bytes] = {}
    position, last_progress = None, time.monotonic()
    while position is None or (end := reader.highwater(partition)) is None or position < end:
        shutdown.check()
        for record in reader.poll(50, max_records=5000).get(partition, ()):
            if record.value is None:
                records.pop(record.key, None)
            else:
                records[record.key or b""] = record.value
        if (reached := reader.position(partition, timeout_ms=1000)) != position:
            position, last_progress = reached, time.monotonic()
        elif time.monotonic() - last_progress > 2 * CALL_SECONDS:
            name = f"{partition.topic} partition {partition.partition}"
            raise KafkaTimeoutError(f"reading {name} stalled at offset {position}: {WHY_UNSETTLED}")
    return records


def restore_partition(
    number: int,
    config: KafkaConfig,
    records: dict[bytes, bytes],
    source: Input,
    max_bytes: int | None = None,
) -> tuple[Partition, OffsetAndMetadata]:
    """Also return what the group's offset should be until the first commit is whole.

    ``max_bytes`` is the changelog's limit on a record.
    """
    name = f"{config.topic} partition {number}"
    try:
        changelog = Changelog(Store(records, max_bytes), Faults())
        wanted = Header(config.group, config.topic, config.reading_settings, source.topic_id)
        wanted.repartitioned = config.repartition
        saved = changelog.load_header(wanted)
        if saved and (saved.group, saved.topic) != (wanted.group, wanted.topic):
            raise ValueError(f"it belongs to the group {saved.group} on the topic {saved.topic}")
        if saved and saved.repartitioned and not wanted.repartitioned:
            raise ValueError("its points were repartitioned, so this worker needs --repartition")
        if saved:
            start = _start_with_state(saved, wanted, changelog, source)
        else:
            start = _start_without_state(source, config.start_from)
        if start.warning:
            log.warning("%s: %s", name, start.warning)
        if not start.keeps_state:
            changelog.clear()
        elif saved:
            wanted.run = saved.run
            wanted.tracking = saved.tracking
        wanted.run = wanted.run or uuid.uuid4().hex[:12]
        changelog.begin(wanted, config.watches)
        if source.inbox:
            partition: Partition = RoutedPartition(
                number, config, changelog, start.offset, source.inbox
            )
        else:
            partition = Partition(number, config, changelog, start.offset)
    except ValueError as error:
        raise ValueError(
            f"cannot restore partition {number} of the changelog {config.changelog_topic}: "
            f"{error}. To start every series afresh, name a new topic with --changelog-topic"
        ) from None
    if ended := partition.restarted:
        which = f"each of {len(ended)} series" if partition.monitors else "every series"
        log.warning("%s: %s starts afresh, because %s", name, which, min(ended.values()))
    # State that is being cleared must not come back to life if the worker dies half-way.
    resumes = start.keeps_state or (is_ours(source.committed) and not saved)
    return partition, OffsetAndMetadata(start.offset, OFFSET_MARK if resumes else "", -1)


def _afresh(offset: int, reason: str) -> _Start:
    return _Start(offset, warning=f"every series starts afresh, because {reason}")


def _start_without_state(source: Input, start_from: str) -> _Start:
    if source.committed is None and start_from == "latest":
        passed = source.latest - source.earliest
        warning = f"--from latest passes over {passed:,} earlier record(s)" if passed else ""
        return _Start(source.latest, warning=warning)
    if source.committed is None:
        return _Start(source.earliest)
    if is_ours(source.committed):
        return _afresh(source.committed.offset, "the changelog is empty")
    return _Start(source.committed.offset)


def _start_with_state(saved: Header, wanted: Header, changelog: Changelog, source: Input) -> _Start:
    committed = source.committed
    # Offsets moved to the very place where the state ends leave nothing to replay.
    if committed and not is_ours(committed) and committed.offset != changelog.standing.offset:
        return _afresh(committed.offset, "the group's offset was moved")
    if _was_made_anew(saved, changelog, source):
        moved_to = committed.offset if committed and not is_ours(committed) else source.earliest
        return _afresh(moved_to, "the topic was deleted and made anew")
    # The changelog leads if the last commit was cut short.
    offset = max(changelog.standing.offset, committed.offset if committed else 0)
    # A setting that only one release knows is no reason to lose state, but a bucket is no point.
    settings = {"every": ""} | saved.settings
    changes = [
        f"{name} changed from {before or 'nothing'} to {now or 'nothing'}"
        for name, now in wanted.settings.items()
        if (before := settings.get(name, now)) != now
    ]
    if changes:
        return _afresh(offset, ", ".join(changes))
    warning = f"the group has no offset, so it resumes from the changelog, at {offset}"
    return _Start(offset, keeps_state=True, warning="" if committed else warning)


def _was_made_anew(saved: Header, changelog: Changelog, source: Input) -> bool:
    if saved.topic_id and source.topic_id:
        return saved.topic_id != source.topic_id
    offset, now = changelog.standing.offset, changelog.standing.clock.now
    if source.committed or offset <= source.earliest or not now:
        return False  # Kafka deletes a group's offsets along with their topic.
    # With no id to go by, look for the record that set the saved clock.
    found = source.first_stamped(now)
    return not (found and found[0] < offset and found[1] == now)
