"""Finds the input topics, creates the service's own, and checks how they are set up."""

import logging
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from streamcpd_connectors.kafka.config import KafkaConfig

# Small segments and short-lived tombstones let compaction keep restores short.
CHANGELOG_CONFIGS = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": "3600000",
    "delete.retention.ms": "3600000",
}
# What has been read is deleted, a segment at a time. Retention is for when that is not allowed.
REPARTITION_CONFIGS = {
    "cleanup.policy": "delete",
    "retention.ms": str(7 * 86_400_000),
    "segment.bytes": str(64 << 20),
    "segment.ms": "3600000",
}
# A managed broker may refuse the others, which only make things quicker.
_NEEDED_CONFIGS = frozenset({"cleanup.policy"})
_REFUSED_CONFIGS = (
    errors.InvalidConfigurationError,
    errors.PolicyViolationError,
    errors.InvalidRequestError,
)

log = logging.getLogger(__name__)


class MissingInput(errors.KafkaError):
    """Worth retrying for a while: its producer may be about to create it."""

    def __str__(self) -> str:
        return f"the topic {self.args[0]} does not exist"


class TopicChanged(errors.KafkaError):
    def __str__(self) -> str:
        return self.args[0]


@dataclass(frozen=True)
class Topic:
    """A topic that is made anew has a new ``id``. Its settings are unknown without the right."""

    id: str
    partitions: int
    replicas: int
    settings: dict[str, str] = field(default_factory=dict)

    @property
    def max_bytes(self) -> int | None:
        return int(self.settings.get("max.message.bytes", 0)) or None

    @property
    def compacted(self) -> bool:
        return "compact" in self.settings.get("cleanup.policy", "")


@dataclass(frozen=True)
class Layout:
    """The topics as a session found them. ``missing`` are inputs that do not exist now."""

    inputs: dict[str, Topic]
    outputs: dict[str, Topic]
    missing: list[str]
    warnings: list[str]

    def check(self, admin: KafkaAdminClient) -> None:
        """The client fetches by name, and would read on in a new topic from the old offset."""
        known = self.inputs | self.outputs
        found = _describe(admin, [*known, *self.missing])
        for name, topic in known.items():
            if name not in found:
                raise TopicChanged(f"the topic {name} was deleted")
            if found[name].id != topic.id:
                raise TopicChanged(f"the topic {name} was deleted and made anew")
            if name in self.inputs and found[name].partitions > topic.partitions:
                raise TopicChanged(f"the topic {name} has gained partitions")
        for name in found.keys() & self.missing:
            raise TopicChanged(f"the topic {name} is back")


@dataclass
class _Wanted:
    name: str
    partitions: int
    replicas: int
    configs: dict[str, str] = field(default_factory=dict)

    def command(self, broker: str) -> str:
        configs = "".join(f" --config {name}={value}" for name, value in self.configs.items())
        return (
            f"kafka-topics.sh --bootstrap-server {broker} --create --topic {self.name} "
            f"--partitions {self.partitions}{configs} --replication-factor {self.replicas}"
        )


def prepare_topics(admin: KafkaAdminClient, config: KafkaConfig, need_all: bool) -> Layout:
    """A ValueError says what the user must do."""
    inputs = _describe(admin, list(config.inputs))
    missing = [name for name in config.inputs if name not in inputs]
    if missing and (need_all or not inputs):
        raise MissingInput(missing[0])
    wanted: dict[str, _Wanted] = {}
    for name, source in sorted(inputs.items(), key=lambda item: item[1].replicas):
        own, replicas = config.inputs[name], config.replication_factor or source.replicas
        for topic in (
            _Wanted(own.events_topic, source.partitions, replicas),
            _Wanted(own.dead_letter_topic, 1, replicas),
            _Wanted(own.changelog_topic, source.partitions, replicas, CHANGELOG_CONFIGS),
        ):
            wanted[topic.name] = topic  # One that inputs share follows the safest of them.
        if own.incidents_topic:
            wanted[own.incidents_topic] = _Wanted(own.incidents_topic, source.partitions, replicas)
        if config.repartition:
            inbox = _Wanted(own.repartition_topic, source.partitions, replicas, REPARTITION_CONFIGS)
            wanted[inbox.name] = inbox
    outputs = _create_missing(admin, list(wanted.values()), config.addresses[0])
    _read_settings(admin, outputs)
    for name, source in inputs.items():
        changelog = config.inputs[name].changelog_topic
        _check_changelog(changelog, outputs[changelog], name, source)
        if config.repartition:
            inboxes = config.inputs[name].repartition_topic
            _check_inboxes(inboxes, outputs[inboxes], name, source)
    warnings = [f"{MissingInput(name)}; the others are still watched" for name in missing]
    for name, found in outputs.items():
        warnings += _weaknesses(wanted[name], found)
    return Layout(inputs, outputs, missing, warnings)


def _describe(admin: KafkaAdminClient, names: list[str], *ignored: type) -> dict[str, Topic]:
    """Those of the topics that exist."""
    found = {}
    for each in admin.describe_topics(names):
        error = errors.for_code(each["error_code"])
        if error not in (errors.NoError, errors.UnknownTopicOrPartitionError, *ignored):
            raise error(each["name"])
        if partitions := each["partitions"]:
            replicas = min(len(partition["replica_nodes"]) for partition in partitions)
            found[each["name"]] = Topic(str(each.get("topic_id") or ""), len(partitions), replicas)
    return found


def _create_missing(
    admin: KafkaAdminClient, wanted: list[_Wanted], broker: str
) -> dict[str, Topic]:
    names = [topic.name for topic in wanted]
    # One that this client may not see cannot be created either, which brings the advice.
    found = _describe(admin, names, errors.TopicAuthorizationFailedError)
    refusals = {topic.name: _create(admin, topic) for topic in wanted if topic.name not in found}
    if refused := [topic for topic in wanted if refusals.get(topic.name)]:
        commands = "; ".join(topic.command(broker) for topic in refused)
        raise ValueError(
            f"the cluster would not create the service's topics ({refusals[refused[0].name]}). "
            f"Create them, and allow this client to use them: {commands}"
        )
    if refusals:
        admin.wait_for_topics(list(refusals))
        found = _describe(admin, names)
    for name in set(names) - found.keys():
        raise errors.UnknownTopicOrPartitionError(name)  # This broker has yet to hear of it.
    return found


def _create(admin: KafkaAdminClient, topic: _Wanted) -> str | None:
    """Return the cluster's reason if it refuses."""
    request: dict[str, Any] = {"num_partitions": topic.partitions, "configs": topic.configs}
    request["replication_factor"] = topic.replicas
    (result,) = admin.create_topics({topic.name: request}, raise_errors=False)["topics"]
    error = errors.for_code(result["error_code"])
    needed = {name: value for name, value in topic.configs.items() if name in _NEEDED_CONFIGS}
    if error in _REFUSED_CONFIGS and needed != topic.configs:
        message = "the cluster refused the settings of %s (%s): creating it with only %s"
        log.warning(message, topic.name, result["error_message"], needed or "its defaults")
        topic.configs = needed
        return _create(admin, topic)
    if issubclass(error, errors.RetriableError):
        raise error(topic.name)
    if error is errors.InvalidReplicationFactorError:
        raise ValueError(
            f"the cluster cannot give {topic.name} {topic.replicas} replicas "
            f"({result['error_message']}): set a lower --replication-factor"
        )
    if error is errors.NoError:
        log.info("created the topic %s, with %d replica(s)", topic.name, topic.replicas)
    elif error is not errors.TopicAlreadyExistsError:
        return f"{error.__name__}: {result['error_message']}"
    return None


def _read_settings(admin: KafkaAdminClient, topics: dict[str, Topic]) -> None:
    keys = ["cleanup.policy", "max.message.bytes"]
    resources = [ConfigResource("topic", name, keys) for name in topics]
    answer = admin.describe_configs(resources, config_filter="all")["topic"]
    for name, topic in topics.items():
        topic.settings.update({key: found["value"] for key, found in answer[name].items()})


def _check_changelog(name: str, changelog: Topic, input_name: str, source: Topic) -> None:
    if changelog.partitions < source.partitions:
        raise ValueError(
            f"the changelog {name} has {changelog.partitions} partition(s) and {input_name} has "
            f"{source.partitions}. Add partitions to it, or name another with --changelog-topic"
        )
    if changelog.settings.get("cleanup.policy", "compact") != "compact":
        raise ValueError(
            f"the changelog {name} would lose state to retention: set its cleanup.policy to compact"
        )


def _check_inboxes(name: str, inboxes: Topic, input_name: str, source: Topic) -> None:
    if inboxes.partitions < source.partitions:
        raise ValueError(
            f"the topic {name} has {inboxes.partitions} partition(s) and {input_name} has "
            f"{source.partitions}. Add partitions to it"
        )
    if inboxes.compacted:
        raise ValueError(f"the topic {name} would lose points: set its cleanup.policy to delete")


def _weaknesses(wanted: _Wanted, found: Topic) -> list[str]:
    weaknesses = []
    if found.replicas < wanted.replicas:
        weaknesses.append(
            f"the topic {wanted.name} has {found.replicas} replica(s) where {wanted.replicas} are "
            "wanted, so losing fewer brokers stops the service: add replicas with "
            "kafka-reassign-partitions.sh, or accept it with --replication-factor"
        )
    if found.compacted and not wanted.configs:
        weaknesses.append(
            f"the topic {wanted.name} is compacted, so Kafka will keep only the last record of "
            "each key: set its cleanup.policy to delete to keep them all"
        )
    return weaknesses
