"""The Kafka service's settings, checked before anything connects."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from streamcpd import Monitor
from streamcpd._internals import IncidentSettings, labels_of
from streamcpd_connectors.durations import expiry_ms
from streamcpd_connectors.kafka.client_table import read_client_table
from streamcpd_connectors.kafka.memory import Budget
from streamcpd_connectors.kafka.reading import Reading
from streamcpd_connectors.kafka.repartition.routes import Routes
from streamcpd_connectors.pipeline.runner import DEFAULT_MAX_KEYS
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.records.settings import RecordSettings

_SESSION_SECONDS = 6
_STATIC_SESSION_SECONDS = 45  # Long enough for a worker to be restarted.

_ADDRESS = re.compile(r"([\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d{1,5}))?", re.ASCII)
_TOPIC_NAME = re.compile(r"(?!\.\.?$)[\w.-]{1,249}", re.ASCII)
_NAME_RULE = "use up to 249 letters, digits, dots, hyphens and underscores"
_TOPICS = ("topic", "events_topic", "incidents_topic", "changelog_topic", "dead_letter_topic")
_SHAREABLE_TOPICS = ("events_topic", "incidents_topic", "dead_letter_topic")
_CHOICES = {
    "guarantee": ("exactly-once", "at-least-once"),
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl_mechanism": (
        "PLAIN",
        "SCRAM-SHA-256",
        "SCRAM-SHA-512",
        "OAUTHBEARER",
        "GSSAPI",
        "AWS_MSK_IAM",
    ),
    "start_from": ("earliest", "latest"),
}
_RANGES = {
    "commit_interval": (0.01, 3600),
    "session_timeout": (1, 300),
    "startup_timeout": (1, 86_400),
    "max_keys": (1, 100_000_000),
    "replication_factor": (1, 32_767),
}


@dataclass
class KafkaConfig:
    """Each field is the flag of the same name, but for ``monitor`` and the last five.

    ``topic`` may name several, with commas between. ``inputs`` has a config for each alone.
    """

    monitor: dict[str, Any]
    brokers: str = ""
    topic: str = ""
    events_topic: str = ""
    incidents_topic: str = ""
    group: str = "streamcpd"
    changelog_topic: str = ""
    dead_letter_topic: str = ""
    repartition: bool = False
    guarantee: str = "exactly-once"
    commit_interval: float = 1
    session_timeout: float | None = None
    instance_id: str = ""
    replication_factor: int | None = None
    startup_timeout: float = 20
    expire_after: str = "30d"
    max_keys: int = DEFAULT_MAX_KEYS
    max_memory: str = ""
    security_protocol: str = "PLAINTEXT"
    sasl_mechanism: str = "PLAIN"
    sasl_username: str = ""
    sasl_password: str = field(default="", repr=False)
    ssl_cafile: str = ""
    ssl_certfile: str = ""
    ssl_keyfile: str = ""
    ssl_password: str = field(default="", repr=False)
    oauth_token_url: str = ""
    oauth_client_id: str = ""
    oauth_client_secret: str = field(default="", repr=False)
    oauth_scope: str = ""
    oauth_extensions: str = ""
    log_level: str = ""
    start_from: str = "earliest"  # --from
    kafka: dict[str, Any] = field(default_factory=dict, repr=False)  # The [kafka] table.
    incidents: dict[str, Any] | None = None  # Those of Fleet's own arguments that were given.
    named_watches: Sequence[Watch] = ()
    records: RecordSettings = field(default_factory=RecordSettings)

    def __post_init__(self) -> None:
        for name in ("brokers", "topic", "group"):
            if not getattr(self, name).strip():
                raise ValueError(f"{_flag(name)} is needed (or STREAMCPD_{name.upper()})")
        self._check_values()
        self._grouping = IncidentSettings.checked(**self.incidents or {})
        self.inputs = self._split_by_topic()
        self.budget = Budget(self.max_memory)
        for each in self.inputs.values():
            each.budget = self.budget
        self.client_settings = read_client_table(self.kafka)
        self.watches = Watches(self.named_watches, Watch(settings=self.monitor))
        self.addresses = _addresses(self.brokers)
        self.expiry_ms = expiry_ms(self.expire_after)
        Monitor(**self.monitor)
        watched = [self.monitor, *(watch.settings for watch in self.named_watches)]
        self.reading = Reading(self.topic, self.records, watched)
        self.routes = Routes(self.group_of)

    @property
    def transactional(self) -> bool:
        return self.guarantee == "exactly-once"

    @property
    def session_seconds(self) -> float:
        default = _STATIC_SESSION_SECONDS if self.instance_id else _SESSION_SECONDS
        return self.session_timeout or default

    @property
    def reading_settings(self) -> dict[str, str]:
        """The settings that decide what a series is. No state survives a change of one."""
        return self.records.meaning()

    @property
    def key_label(self) -> str:
        """The label that a plain key counts as: the field that it came from, if that is known."""
        return self.records.key[0] if len(self.records.key) == 1 else "key"

    def group_of(self, key: str) -> str | None:
        """The name of the series that must be on one partition with this one, if any must."""
        if self._grouping.group_by is None and self._grouping.peers is None:
            return None
        labels = labels_of(key, self.watches.of_key(key).name, self.key_label)
        return self._grouping.unit_of(labels)

    def _check_values(self) -> None:
        for name, choices in _CHOICES.items():
            given = getattr(self, name)
            chosen = next((choice for choice in choices if _loose(choice) == _loose(given)), None)
            if chosen is None:
                raise ValueError(
                    f"{_flag(name)} must be one of {', '.join(choices)}, not {given!r}"
                )
            setattr(self, name, chosen)
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise ValueError(f"{_flag(name)} must be from {low} to {high:,}, not {value}")
        if self.incidents_topic and self.incidents is None:
            raise ValueError("--incidents-topic needs --incidents")
        if self.instance_id and not _TOPIC_NAME.fullmatch(self.instance_id):
            raise ValueError(f"--instance-id {self.instance_id!r}: {_NAME_RULE}")

    def _split_by_topic(self) -> dict[str, "KafkaConfig"]:
        topics = list(dict.fromkeys(_names(self.topic)))
        if len(topics) == 1:
            self.topic = topics[0]
            self._name_topics()
            return {self.topic: self}
        changelogs = _names(self.changelog_topic) if self.changelog_topic else [""] * len(topics)
        if len(changelogs) != len(topics):
            raise ValueError("--changelog-topic must name one for each --topic, in the same order")
        inputs = {
            topic: replace(self, topic=topic, changelog_topic=changelog)
            for topic, changelog in zip(topics, changelogs, strict=True)
        }
        _check_distinct(inputs.values())
        for name in (*_TOPICS, "repartition_topic"):  # For messages about the service as a whole.
            setattr(self, name, ", ".join(dict.fromkeys(getattr(c, name) for c in inputs.values())))
        return inputs

    def _name_topics(self) -> None:
        stem = re.sub(r"[^\w.-]", "_", f"{self.group}-{self.topic}", flags=re.ASCII)
        self.events_topic = self.events_topic or f"{self.topic}-changes"
        if self.incidents is not None:
            self.incidents_topic = self.incidents_topic or f"{self.topic}-incidents"
        self.changelog_topic = self.changelog_topic or f"{stem}-changelog"
        self.dead_letter_topic = self.dead_letter_topic or f"{stem}-dead-letter"
        self.repartition_topic = f"{stem}-repartition"
        if self.repartition and not _TOPIC_NAME.fullmatch(self.repartition_topic):
            raise ValueError(f"{self.repartition_topic!r} is too long a name: shorten --group")
        for name in _TOPICS:
            if (topic := getattr(self, name)) and not _TOPIC_NAME.fullmatch(topic):
                raise ValueError(f"{_flag(name)} {topic!r} is not a topic name: {_NAME_RULE}")
        _check_distinct([self])


def _check_distinct(configs: Iterable[KafkaConfig]) -> None:
    used_by: dict[str, str] = {}
    for config in configs:
        for name in _TOPICS:
            topic = getattr(config, name)
            if topic in used_by and not (used_by[topic] == name and name in _SHAREABLE_TOPICS):
                raise ValueError(f"{_flag(used_by[topic])} and {_flag(name)} must differ: {topic}")
            if topic:
                used_by[topic] = name


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _flag(name: str) -> str:
    return "--from" if name == "start_from" else f"--{name.replace('_', '-')}"


def _loose(choice: str) -> str:
    return choice.lower().replace("_", "-")


def _addresses(brokers: str) -> list[str]:
    addresses = [address.strip() for address in brokers.split(",")]
    for address in addresses:
        match = _ADDRESS.fullmatch(address)
        if not match or int(match[2] or 0) > 65535:
            # Not echoed: an address written as a URL may hold a password.
            raise ValueError("--brokers must be HOST:PORT, or several of them with commas between")
    return addresses
