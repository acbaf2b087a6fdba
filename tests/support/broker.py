"""One Apache Kafka broker on loopback: ``with Broker() as broker: broker.address``."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from support.kafka_jars import MissingTool, kafka_jars
from support.waiting import free_port, wait_for

# On the secure listeners, "admin" may do anything and "guest" only what an ACL allows.
PASSWORD = "correct-horse-battery"

_JAVA = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
_PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "broker.session.timeout.ms": 4000,
    "broker.heartbeat.interval.ms": 500,
    "log.initial.task.delay.ms": 0,
    "log.retention.check.interval.ms": 500,
    "log.retention.ms": -1,  # Some tests write old time stamps.
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 16_000_000,
    "log.index.size.max.bytes": 1_000_000,
}


class Broker:
    """``secure`` adds SSL (with client certificates), SASL_PLAINTEXT and SASL_SSL listeners.

    It also adds the policy of ManagedPolicy.java, if there is a Java compiler.
    """

    replicas = 1

    def __init__(self, secure=False):
        if secure and not shutil.which("openssl"):
            raise MissingTool("the TLS listeners need openssl: apt install openssl")
        self._java = ["java", *_JAVA, "-cp", f"{kafka_jars()}/*"]
        self._secure = secure
        self.has_policy = secure and bool(shutil.which("javac"))
        names = ["CONTROLLER", "PLAINTEXT"] + ["SSL", "SASL_PLAINTEXT", "SASL_SSL"] * secure
        self.addresses = {name: f"127.0.0.1:{free_port()}" for name in names}
        self.address = self.addresses["PLAINTEXT"]
        self.properties = {}  # Overrides, to be set before it starts.
        self._process = None

    def __enter__(self):
        self.directory = Path(tempfile.mkdtemp(prefix="streamcpd-kafka-"))
        self.certificate, self.private_key = self.directory / "cert.pem", self.directory / "key.pem"
        self._config = self.directory / "server.properties"
        try:
            self._format()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.directory, ignore_errors=True)

    def start(self):
        """Start on the same ports and data as before."""
        with (self.directory / "broker.log").open("w") as log:
            command = [*self._java, "kafka.Kafka", self._config]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(self._started, "the broker to start", seconds=240)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def stop(self):
        """Hand its partitions over first, as in a rolling restart."""
        self._process.terminate()
        self._process.wait(240)

    def send_signal(self, number):
        self._process.send_signal(number)

    def _started(self):
        log = (self.directory / "broker.log").read_text()
        if self._process.poll() is not None:
            raise RuntimeError(f"the broker stopped:\n{log[-4000:]}")
        return "Kafka Server started" in log

    def _format(self):
        listeners = [f"{name}://{address}" for name, address in self.addresses.items()]
        protocols = [f"{name}:{name}" for name in self.addresses if name != "CONTROLLER"]
        properties = _PROPERTIES | {
            "log.dirs": self.directory / "data",
            "listeners": ",".join(listeners),
            "advertised.listeners": ",".join(listeners),
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *protocols]),
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
        }
        if self.has_policy:
            properties["create.topic.policy.class.name"] = self._compile_policy()
        command = [*self._java, "kafka.tools.StorageTool", "format", "--config", self._config]
        command += ["--cluster-id", "c3RyZWFtY3BkLXRlc3RzIQ"]
        if self._secure:
            properties |= self._security()
            for bits in (256, 512):
                command += ["--add-scram", f"SCRAM-SHA-{bits}=[name=admin,password={PASSWORD}]"]
        properties |= self.properties
        self._config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        subprocess.run(command, check=True, capture_output=True)

    def _compile_policy(self):
        source = Path(__file__).with_name("ManagedPolicy.java")
        command = ["javac", "-cp", self._java[-1], "-d", self.directory, source]
        subprocess.run(command, check=True, capture_output=True)
        self._java[-1] += f":{self.directory}"
        return source.stem

    def _security(self):
        """One self-signed certificate serves as the broker's, the client's and the authority."""
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
        command += ["-subj", "/CN=admin", "-addext", "subjectAltName=IP:127.0.0.1"]
        command += ["-keyout", self.private_key, "-out", self.certificate]
        subprocess.run(command, check=True, capture_output=True)
        keystore = self.directory / "keystore.pem"
        keystore.write_text(self.private_key.read_text() + self.certificate.read_text())
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin;User:CN=admin",
        }
        users = f'user_admin="{PASSWORD}" user_guest="{PASSWORD}"'
        scram = "scram.ScramLoginModule required;"
        logins = {"scram-sha-256": scram, "scram-sha-512": scram}
        logins["plain"] = f"plain.PlainLoginModule required {users};"
        # Kafka's own checker of unsigned tokens, which reads their subject, scope and expiry.
        logins["oauthbearer"] = (
            "oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
        )
        for listener in ("sasl_plaintext", "sasl_ssl"):
            for mechanism, login in logins.items():
                name = f"listener.name.{listener}.{mechanism}.sasl.jaas.config"
                properties[name] = f"org.apache.kafka.common.security.{login}"
            # A connection then lasts no longer than its token.
            properties[f"listener.name.{listener}.oauthbearer.connections.max.reauth.ms"] = 600_000
        return properties
