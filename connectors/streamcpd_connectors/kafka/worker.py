"""Runs sessions until told to stop.

There is one way to recover: drop the clients and all that is uncommitted, and start again from
what Kafka holds, exactly as after a crash.
"""

import gc
import logging
import time
from contextlib import closing
from functools import partial
from typing import get_args

from kafka import KafkaAdminClient, errors

from streamcpd_connectors.kafka.assignment import Lasting
from streamcpd_connectors.kafka.client_log import ClientLog
from streamcpd_connectors.kafka.clients import CALL_SECONDS, Clients, within
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.health import Health
from streamcpd_connectors.kafka.pace import Pace
from streamcpd_connectors.kafka.session import Session
from streamcpd_connectors.kafka.static_member import give_up_an_outdated_place
from streamcpd_connectors.kafka.topics import Layout, MissingInput, prepare_topics
from streamcpd_connectors.records.rejection import Reason
from streamcpd_connectors.service.endpoints import Readiness
from streamcpd_connectors.service.log import without_secrets
from streamcpd_connectors.service.shutdown import Shutdown
from streamcpd_connectors.sinks.metrics import Metrics

# Errors that trying again cannot mend, with what would.
_REMEDIES = {
    errors.SaslAuthenticationFailedError: "check the SASL mechanism, {login}",
    errors.UnsupportedSaslMechanismError: "choose another --sasl-mechanism",
    errors.TransactionalIdAuthorizationFailedError: (
        "allow this client the transactional ids that start with {id_prefixes}, "
        "or use --guarantee at-least-once"
    ),
    errors.GroupAuthorizationFailedError: "allow this client to read as the group {config.group}",
    errors.AuthorizationError: (
        "allow this client to read {config.topic} and {config.changelog_topic}, and to write "
        "{config.events_topic}, {config.changelog_topic} and {config.dead_letter_topic}{more}"
    ),
    errors.FencedInstanceIdError: (
        "another worker has the --instance-id {config.instance_id}: give each its own"
    ),
    errors.InvalidSessionTimeoutError: "set a --session-timeout that the brokers allow",
    errors.InconsistentGroupProtocolError: "another program uses the group: choose another --group",
    errors.KafkaConfigurationError: "mend the [kafka] table",
    errors.UnsupportedVersionError: "use Kafka 2.5 or later, or --guarantee at-least-once",
}
_LOGINS = {
    "OAUTHBEARER": "client id, secret and scope",
    "GSSAPI": "principal and service name",
    "AWS_MSK_IAM": "region and role",
}

log = logging.getLogger(__name__)


class Worker:
    def __init__(
        self, config: KafkaConfig, metrics: Metrics, readiness: Readiness, shutdown: Shutdown
    ) -> None:
        self._config, self._metrics = config, metrics
        self._readiness, self._shutdown = readiness, shutdown
        self._health = Health(metrics.registry, config.commit_interval)
        self._lasting = Lasting(config, Clients(config), Pace(), self._health, shutdown)
        self._client_log = ClientLog(config.log_level, partial(setattr, self._health, "last_error"))
        self._login = _LOGINS.get(config.sasl_mechanism, "user name and password")
        self._warned: list[str] = []
        self._has_run = False
        for reason in get_args(Reason):
            metrics.rejected(reason, 0)

    def run(self) -> None:
        """At start a problem is soon an error; once running, an outage is waited out."""
        # A worker that is behind holds 100,000 records at once, none of them in a cycle.
        gc.freeze()
        gc.set_threshold(200_000)
        self._health.begin()
        self._readiness.trouble = self._health.trouble
        give_up_at = time.monotonic() + self._config.startup_timeout
        while not self._shutdown.requested:
            self._client_log.latest = None
            try:
                self._run_session()
            except errors.KafkaError as error:
                self._raise_if_permanent(error)
                explanation = without_secrets(self._explain(error))
                if isinstance(error, MissingInput):
                    self._health.missing, self._readiness.obstacle = [error.args[0]], "waiting"
                else:
                    self._health.last_error = explanation
                    self._readiness.obstacle = f"reconnecting: {explanation}"
                # Other errors come from a cluster that is there, and may be replacing a broker.
                hopeless = isinstance(error, MissingInput) or self._client_log.behind(error)
                if hopeless and not self._has_run and time.monotonic() > give_up_at:
                    raise OSError(explanation) from None
                log.warning("%s; trying again", explanation)
                self._shutdown.sleep(1)
            gc.collect()  # The last session's series must go before the next one restores them.
        log.info("stopped")

    def _run_session(self) -> None:
        with self._lasting.clients.admin() as admin:
            layout = within(2 * CALL_SECONDS, "checking the topics", lambda: self._prepare(admin))
            self._has_run, self._health.missing = True, layout.missing
            parts = self._lasting, admin, layout, self._metrics, self._readiness
            with closing(Session(*parts)) as session:
                session.run()

    def _prepare(self, admin: KafkaAdminClient) -> Layout:
        layout = prepare_topics(admin, self._config, need_all=not self._has_run)
        for warning in layout.warnings:
            if warning not in self._warned:
                log.warning("%s", warning)
        self._warned = layout.warnings
        if self._config.instance_id:
            give_up_an_outdated_place(admin, self._config, layout)
        return layout

    def _raise_if_permanent(self, error: errors.KafkaError) -> None:
        config = self._config
        prefixes = " and ".join(f"{config.group}-{topic}-" for topic in config.inputs)
        more = f"; also to write {config.incidents_topic}" if config.incidents is not None else ""
        if config.repartition:
            more += f"; also to read and write {config.repartition_topic}"
        for cause in (error, *error.args, self._client_log.behind(error)):
            for kind, remedy in _REMEDIES.items():
                if isinstance(cause, kind):
                    advice = remedy.format(
                        config=config, login=self._login, id_prefixes=prefixes, more=more
                    )
                    raise ValueError(
                        without_secrets(f"Kafka refused ({cause}): {advice}")
                    ) from None

    def _explain(self, error: errors.KafkaError) -> str:
        cause = self._client_log.behind(error)
        if cause is None:
            return str(error)
        protocol, hint = self._config.security_protocol, ""
        if "disconnected" in str(cause):  # Its refusal can be lost as it closes the connection.
            login = f", and the {self._login}" if protocol.startswith("SASL") else ""
            hint = f". A broker hung up: check --security-protocol{login}"
        return (
            f"cannot reach the Kafka brokers at {self._config.brokers} "
            f"over {protocol} ({cause}){hint}"
        )
