import dataclasses
import os
import subprocess
import sys

import pytest

from streamcpd_connectors.cli.serve import FLAGS, KAFKA_FLAGS, KAFKA_SETTINGS
from streamcpd_connectors.kafka.clients import Clients
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.service.settings import gather_settings
from support.partitions import config

TYPES = {name: flag.type for name, flag in FLAGS.items()}
SASL = {"security_protocol": "SASL_PLAINTEXT"}
OAUTH = SASL | {"sasl_mechanism": "OAUTHBEARER", "oauth_token_url": "http://127.0.0.1:1/token"}
OAUTH |= {"oauth_client_id": "me", "oauth_client_secret": "secret"}


def from_file(tmp_path, text, encoding="utf-8"):
    file = tmp_path / "settings.toml"
    file.write_bytes(text.encode(encoding))
    return file


def test_flags_win_over_variables_and_those_over_the_file(tmp_path):
    text = 'topic = "file"\r\ngroup = "file"\r\nwindow = 64\r\nevents-topic = "out"\r\n'
    file = from_file(tmp_path, text + 'brokers = ["a:1", "b:2"]', "utf-8-sig")
    variables = {"STREAMCPD_TOPIC": "variable", "STREAMCPD_GROUP": "variable", "HOME": "/"}
    assert gather_settings(TYPES, {"topic": ["flag"]}, file, variables) == {
        "topic": ["flag"],
        "group": "variable",
        "window": 64,
        "events_topic": "out",
        "brokers": "a:1,b:2",
    }


def test_the_variables_that_kubernetes_sets_are_not_taken_for_settings():
    variables = {
        "STREAMCPD_PORT": "tcp://127.0.0.1:9464",
        "STREAMCPD_METRICS_PORT": "tcp://127.0.0.1:9464",
        "STREAMCPD_METRICS_SERVICE_PORT": "9464",
        "STREAMCPD_METRICS_PORT_9464_TCP_PROTO": "tcp",
    }
    assert gather_settings(TYPES, {}, None, variables) == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("widnow = 64", "unknown setting widnow; did you mean window"),
        ("window = 6.5", "window must be a whole number"),
        ("[serve]\ntopic = 'a'", r"not under \[serve\]"),
        ("[watch]\nname = 'a'", "in double brackets"),
        ("kafka = 'a:1'", "must be a table"),
        ("topic = ", "not valid TOML"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        gather_settings(TYPES, {}, from_file(tmp_path, text), {})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"brokers": ""}, "--brokers is needed"),
        ({"brokers": "kafka://user:secret@host:9092"}, "^--brokers must be HOST:PORT[^@]*$"),
        ({"events_topic": "in"}, "--topic and --events-topic must differ"),
        ({"topic": "two words"}, "not a topic name"),
        ({"guarantee": "at-most-once"}, "exactly-once, at-least-once"),
        ({"commit_interval": float("nan")}, "--commit-interval must be from"),
        ({"expire_after": "soon"}, "--expire-after must be a duration"),
        ({"monitor": {"window": -1}}, "window"),
        ({"sasl_password": "secret"}, "need --security-protocol"),
        ({"security_protocol": "sasl_ssl"}, "needs --sasl-username"),
        ({"ssl_cafile": "ca.pem"}, "need --security-protocol"),
        ({"start_from": "now"}, "--from must be one of earliest, latest"),
        ({"replication_factor": 0}, "--replication-factor must be from 1"),
        ({"instance_id": "pod 1"}, "--instance-id 'pod 1': use"),
        ({"topic": "a,"}, "--topic is needed"),
        ({"topic": "a,b", "changelog_topic": "one"}, "one for each --topic"),
        ({"topic": "a,b", "changelog_topic": "one,one"}, "must differ: one"),
        ({"topic": "a,a-changes"}, "--events-topic and --topic must differ"),
        ({"kafka": {"acks": 1}}, "acks could break the guarantee"),
        ({"kafka": {"enable": {"auto": {"commit": True}}}}, "could break the guarantee"),
        ({"kafka": {"isolation.level": "read_uncommitted"}}, "could break the guarantee"),
        ({"kafka": {"transactional_id": "mine"}}, "could break the guarantee"),
        ({"kafka": {"group_id": "other"}}, "use --group"),
        ({"kafka": {"value_deserializer": "json"}}, "needs its own"),
        ({"kafka": {"lingerms": 5}}, "did you mean linger_ms"),
        ({"kafka": {"linger_ms": "5 ms"}}, "must be a whole number"),
        ({"kafka": {"compression_type": "zip"}}, "one of gzip"),
        (SASL | {"sasl_mechanism": "oauthbearer"}, "needs --oauth-token-url"),
        (SASL | {"oauth_client_id": "me"}, "need --sasl-mechanism OAUTHBEARER"),
        (OAUTH | {"oauth_token_url": "127.0.0.1/token"}, "must be an http or https URL"),
        (OAUTH | {"oauth_extensions": "cluster"}, "must be NAME=VALUE"),
        (SASL | {"sasl_mechanism": "GSSAPI", "sasl_username": "me"}, "takes no --sasl-username"),
        (SASL | {"sasl_mechanism": "AWS_MSK_IAM"}, "needs --security-protocol SASL_SSL"),
    ],
)
def test_a_bad_value_is_refused_before_anything_connects(settings, message):
    with pytest.raises(ValueError, match=message):
        Clients(config(**settings))


def test_each_of_several_topics_has_the_outputs_that_it_would_have_alone():
    both = config(topic="a, b", dead_letter_topic="shared")
    for topic, own in both.inputs.items():
        assert own == config(topic=topic, dead_letter_topic="shared")
    assert list(both.inputs) == ["a", "b"]


def test_client_settings_may_be_written_as_in_a_properties_file():
    table = {"linger": {"ms": "5"}, "ssl.check.hostname": "false", "client-id": "7"}
    expected = {"linger_ms": 5, "ssl_check_hostname": False, "client_id": "7"}
    assert config(kafka=table).client_settings == expected


def test_a_static_member_is_given_time_to_restart():
    assert config(instance_id="a").session_seconds == 45
    assert config(instance_id="a", session_timeout=10).session_seconds == 10


def test_gssapi_without_its_library_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gssapi", None)
    with pytest.raises(ValueError, match=r"pip install 'streamcpd\[kerberos\]'"):
        Clients(config(**SASL, sasl_mechanism="GSSAPI"))


def test_every_setting_has_a_flag_that_shows_its_real_default():
    defaults = {field.name: field.default for field in dataclasses.fields(KafkaConfig)}
    defaults["from"] = defaults.pop("start_from")
    defaults["session_timeout"] = config().session_seconds
    assert set(defaults) == {"monitor", "incidents", "named_watches", "records", *KAFKA_SETTINGS}
    for name, flag in KAFKA_FLAGS.items():
        assert defaults[name] in ("", None, False) or flag.default == str(defaults[name])


@pytest.mark.parametrize(
    ("flags", "variables", "suggestion"),
    [
        (["--event-topic", "x"], {}, "--events-topic"),
        ([], {"STREAMCPD_SASL_PASWORD": "hunter-two"}, "did you mean STREAMCPD_SASL_PASSWORD?"),
    ],
)
def test_a_misspelt_name_gets_a_suggestion(flags, variables, suggestion):
    command = [sys.executable, "-m", "streamcpd_connectors", "serve", *flags]
    result = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 2
    assert suggestion in result.stderr
    assert "hunter-two" not in result.stderr
