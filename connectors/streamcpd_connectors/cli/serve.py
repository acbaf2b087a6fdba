"""``streamcpd serve``: the long-running service."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from streamcpd_connectors.cli.incident_flags import INCIDENT_FLAGS, PAGE_FLAGS, fleet_arguments
from streamcpd_connectors.cli.options import MONITOR_FLAGS, Flag, with_flags
from streamcpd_connectors.cli.prometheus import (
    FOLLOW_FLAGS,
    METRICS_FLAGS,
    SHARED_SETTINGS,
    refuse_flags,
)
from streamcpd_connectors.cli.record_flags import (
    RECORD_FLAGS,
    REGISTRY_PASSWORD,
    SERIES_FLAGS,
    record_settings,
)

KAFKA_FLAGS = {
    "brokers": Flag(str, "HOST:PORT,...", "required", "Kafka brokers."),
    "topic": Flag(list[str], "NAME,...", "required", "Topics to watch."),
    "from": Flag(str, "earliest|latest", "earliest", "Where a new group starts."),
    "events_topic": Flag(str, "NAME", "TOPIC-changes", "Where events go."),
    "incidents_topic": Flag(str, "NAME", "TOPIC-incidents", "Where notices of incidents go."),
    "group": Flag(str, "NAME", "streamcpd", "Workers in one group share the partitions."),
    "changelog_topic": Flag(str, "NAME", "GROUP-TOPIC-changelog", "Where state is kept."),
    "dead_letter_topic": Flag(str, "NAME", "GROUP-TOPIC-dead-letter", "Where bad records go."),
    "repartition": Flag(
        bool, "", "off", "Bring each series, or group, together, however the topic is keyed."
    ),
    "replication_factor": Flag(int, "N", "the input's", "Replicas of the topics that it creates."),
    "guarantee": Flag(str, "NAME", "exactly-once", "Or at-least-once, without transactions."),
    "commit_interval": Flag(float, "SECONDS", "1", "Time between commits; events commit sooner."),
    "session_timeout": Flag(float, "SECONDS", "6", "Silence after which a worker is replaced."),
    "instance_id": Flag(str, "NAME", "none", "Keeps its partitions through a restart of 45 s."),
    "startup_timeout": Flag(float, "SECONDS", "20", "How long to wait for brokers and topic."),
    "expire_after": Flag(str, "DURATION", "30d", "Forget a series idle for this long, or never."),
    "max_keys": Flag(int, "N", "100000", "Most series in one partition."),
    "max_memory": Flag(str, "SIZE", "the cgroup's limit", "Most that a worker takes, such as 2GB."),
    "security_protocol": Flag(str, "NAME", "PLAINTEXT", "Or SSL, SASL_PLAINTEXT or SASL_SSL."),
    "sasl_mechanism": Flag(
        str, "NAME", "PLAIN", "Or SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER, GSSAPI or AWS_MSK_IAM."
    ),
    "sasl_username": Flag(str, "NAME", "none", "Its password is STREAMCPD_SASL_PASSWORD."),
    "oauth_token_url": Flag(str, "URL", "none", "Where OAUTHBEARER gets its tokens."),
    "oauth_client_id": Flag(str, "NAME", "none", "Its secret is STREAMCPD_OAUTH_CLIENT_SECRET."),
    "oauth_scope": Flag(str, "SCOPE", "none", "Scope to ask for."),
    "oauth_extensions": Flag(str, "NAME=VALUE,...", "none", "Sent to the broker with the token."),
    "ssl_cafile": Flag(str, "FILE", "the system's", "Certificates to trust (PEM)."),
    "ssl_certfile": Flag(str, "FILE", "none", "Client certificate (PEM)."),
    "ssl_keyfile": Flag(str, "FILE", "none", "Its key; a password is STREAMCPD_SSL_PASSWORD."),
}
LOG_FLAGS = {
    "log_level": Flag(
        str, "LEVEL", "info", "debug, info, warning or error. If given, the Kafka client logs too."
    )
}
FLAGS = KAFKA_FLAGS | RECORD_FLAGS | FOLLOW_FLAGS | METRICS_FLAGS | LOG_FLAGS | MONITOR_FLAGS
FLAGS |= INCIDENT_FLAGS | PAGE_FLAGS
# These have no flag, because anyone on a machine can read its command lines.
KAFKA_SECRETS = ("sasl_password", "ssl_password", "oauth_client_secret")
SECRETS = (*KAFKA_SECRETS, "prometheus_token", REGISTRY_PASSWORD)
KAFKA_SETTINGS = (*KAFKA_FLAGS, *KAFKA_SECRETS, *LOG_FLAGS, "kafka")

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE.toml", envvar="STREAMCPD_CONFIG", help="Settings file."),
]


@with_flags(FLAGS, into="flags")
def serve(flags: dict[str, Any], config: ConfigFile = None) -> None:
    """Watch every series on a Kafka topic, and publish the changes to another.

    With --prometheus, follow a PromQL query instead, and print the changes as JSON.

    Each flag can also be a STREAMCPD_* variable (STREAMCPD_EVENTS_TOPIC) or a line in the
    settings file (events_topic = "changes"). Flags win over variables, and those over the file.
    """
    from streamcpd_connectors.service.log import keep_secret, set_log_level, start_log
    from streamcpd_connectors.service.shutdown import Shutdown, Stopped

    shutdown = Shutdown()
    shutdown.listen()
    start_log()
    settings = given_settings(flags, config)
    keep_secret(_among(settings, SECRETS).values())
    set_log_level(settings.get("log_level", "info"))
    with suppress(Stopped):
        _run(settings, shutdown)


def given_settings(flags: Mapping[str, Any], config: Path | None) -> dict[str, Any]:
    from streamcpd_connectors.service.settings import gather_settings

    types = {name: flag.type for name, flag in FLAGS.items()} | dict.fromkeys(SECRETS, str)
    environment = {name: text for name, text in os.environ.items() if name != "STREAMCPD_CONFIG"}
    return gather_settings(types, flags, config, environment)


def _run(settings: Mapping[str, Any], shutdown: Any) -> None:
    import logging

    from streamcpd._internals import warm_up
    from streamcpd_connectors.cli.watches import key_watches, query_watches
    from streamcpd_connectors.service.serving import Serving
    from streamcpd_connectors.sinks.metrics import DEFAULT_MAX_SERIES, Metrics

    watches = None if "prometheus" in settings else key_watches(settings)
    metrics = Metrics(settings.get("metrics_max_series", DEFAULT_MAX_SERIES), watches)
    every_watch = [*watches.named, watches.rest] if watches else query_watches(settings)
    serving = Serving(settings, every_watch, metrics, fleet_arguments(settings) is not None)
    source = _source(settings, watches, metrics, serving.readiness, shutdown)
    with serving.started():
        # Before the source starts, so that compiling cannot cost a worker its place in the group.
        warm_up(
            lambda: logging.getLogger(__name__).info("compiling the detector; this is done once"),
            incidents=fleet_arguments(settings) is not None,
            seasons=True,
        )
        source.run()


def _source(settings: Mapping[str, Any], watches: Any, *parts: Any) -> Any:
    from streamcpd_connectors.cli.watches import query_watches

    if "prometheus" in settings:
        from streamcpd_connectors.service.queries import Queries

        of_topics = _among(settings, KAFKA_FLAGS | RECORD_FLAGS).keys() - SERIES_FLAGS.keys()
        refuse_flags(of_topics - SHARED_SETTINGS, "is for Kafka only")
        if "kafka" in settings:
            raise ValueError("the [kafka] table is for Kafka only")
        incidents = fleet_arguments(settings)
        records = record_settings(settings)
        return Queries(settings, query_watches(settings), records, incidents, *parts)
    from streamcpd_connectors.kafka.config import KafkaConfig
    from streamcpd_connectors.kafka.worker import Worker

    refuse_flags(_among(settings, FOLLOW_FLAGS), "needs --prometheus URL")
    given = _among(settings, KAFKA_SETTINGS)
    given["topic"] = ",".join(given.get("topic", ()))
    given["records"] = record_settings(settings)
    given["incidents"] = fleet_arguments(settings)
    if "from" in given:
        given["start_from"] = given.pop("from")
    monitor = dict(watches.rest.settings)
    return Worker(KafkaConfig(monitor, named_watches=watches.named, **given), *parts)


def _among(settings: Mapping[str, Any], names: Any) -> dict[str, Any]:
    return {name: settings[name] for name in names if name in settings}
