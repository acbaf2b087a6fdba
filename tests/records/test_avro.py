"""Confluent's framing, written by Confluent's serializers, and the registry behind it."""

import datetime
import decimal
import json
import subprocess
import uuid

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from streamcpd_connectors.records.formats import RegistryUnavailable
from streamcpd_connectors.records.formats import registry as registry_client
from streamcpd_connectors.records.rejection import Rejection
from support.collectors import START, Reader, avro_record, framer
from support.partitions import Committed, Record, config
from support.reference import published, steps
from support.registry import Registry
from support.waiting import free_port

LONGEST_COUNT = b"\xfe" + b"\xff" * 7 + b"\x7f"  # Avro's spelling of 2**62 - 1


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(registry_client, "_RETRY_SECONDS", 0)
    with Registry() as registry:
        yield registry


def reader(registry, **settings):
    return Reader(**{"format": "avro", "schema_registry": registry.url} | settings)


def test_records_are_read_as_json_would_be(registry):
    schema = avro_record(
        host="string",
        seen={"type": "long", "logicalType": "timestamp-millis"},
        day={"type": "int", "logicalType": "date"},
        trace={"type": "string", "logicalType": "uuid"},
        blob="bytes",
        price={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        cpu=avro_record("Cpu", user=["null", "double"], cores={"type": "array", "items": "int"}),
    )
    moment = datetime.datetime.fromtimestamp(START, datetime.UTC)
    row = {"host": "a", "seen": moment, "day": moment.date(), "trace": str(uuid.UUID(int=7))}
    row |= {
        "blob": b"\xff",
        "price": decimal.Decimal("-19.99"),
        "cpu": {"user": None, "cores": [4]},
    }
    assert reader(registry, key="host", time="seen")(framer(registry, schema)(row)) == [
        ("a", START, {"price": -19.99, "cpu.user": None, "cpu.cores.0": 4})
    ]


def test_each_schema_is_fetched_once_whatever_its_kind(registry):
    json_schema = {"title": "R", "type": "object", "properties": {"v": {"type": "number"}}}
    values = [
        framer(registry, avro_record(v="double"))({"v": 1}),
        framer(registry, avro_record(v="float", w="long"))({"v": 2, "w": 3}),
        framer(registry, json_schema, "json")({"v": 4}),
        framer(registry, "double")(5.0),
    ]
    read, registry.fetches = reader(registry), 0
    points = [read(value)[0][2] for value in values * 2]
    assert points == [{"v": 1}, {"v": 2, "w": 3}, {"v": 4}, 5] * 2
    assert registry.fetches == 4


def test_framed_keys_are_named_by_their_content(registry):
    read, value = reader(registry), framer(registry, "double")(1.0)
    keys = [framer(registry, "string")("a"), framer(registry, avro_record(id="int"))({"id": 7})]
    keys += [b"plain", (2**40).to_bytes(8)]
    assert [read(value, key)[0][0] for key in keys] == [
        "a",
        '{id="7"}',
        "plain",
        "hex:0000010000000000",
    ]


def test_a_schema_may_refer_to_another(registry):
    registry.add(avro_record("Cpu", user="int"), subject="a/cpu")
    references = [{"name": "Cpu", "subject": "a/cpu", "version": 1}]
    header = registry.add(avro_record(one="Cpu", two="Cpu"), references=references)
    assert reader(registry)(header + b"\x02\x04")[0][2] == {"one.user": 1, "two.user": 2}


def doubling(levels):
    schema = avro_record("R0", a="null")
    for n in range(1, levels):
        schema = avro_record(f"R{n}", a=schema, b=f"R{n - 1}")
    return schema


@pytest.mark.parametrize(
    ("schema", "body", "reason"),
    [
        ("double", b"\0" * 9, "wrong_format"),
        ("string", LONGEST_COUNT, "wrong_format"),
        ({"type": "array", "items": "int"}, LONGEST_COUNT + b"\0" * 99, "wrong_format"),
        ({"type": "map", "values": "null"}, LONGEST_COUNT + b"\0" * 99, "wrong_format"),
        ({"type": "array", "items": "null"}, LONGEST_COUNT, "too_large"),
        ({"type": "array", "items": avro_record()}, LONGEST_COUNT, "too_large"),
        (doubling(25), b"", "too_large"),
        (avro_record(next=["null", "Reading"]), b"\x02" * 400_000, "too_deep"),
        (avro_record(next="Reading"), b"", "too_deep"),
        (
            {"type": "bytes", "logicalType": "decimal", "precision": 9},
            b"\x80\xea\x30" + b"\1" * 400_000,
            "wrong_format",
        ),
        ({"type": "record"}, b"", "unknown_schema"),
    ],
    ids=lambda item: str(item)[:20],
)
def test_a_record_that_claims_to_be_huge_or_is_malformed_is_refused(registry, schema, body, reason):
    with pytest.raises(Rejection) as caught:
        reader(registry)(registry.add(schema) + body)
    assert caught.value.reason == reason


def test_unknown_ids_protobuf_and_unframed_values_are_rejected(registry):
    read = reader(registry)
    cases = {b"\0\0\0\1\0": "no schema 256", b'{"v": 1}': "does not start with 0", b"\0": "start"}
    cases[registry.add("message R {}", schemaType="PROTOBUF")] = "PROTOBUF"
    for value, message in [*cases.items()] * 2:
        with pytest.raises(Rejection, match=message):
            read(value)
    assert registry.fetches == 2


@pytest.mark.parametrize("status", [401, 404, 429, 500, 503])
def test_an_outage_is_waited_out_and_nothing_is_set_aside(registry, status):
    old, new = (
        framer(registry, avro_record(v="double")),
        framer(registry, avro_record("B", v="double")),
    )
    values = [(old if n < 30 else new)({"v": v}) for n, v in enumerate(steps(100))]
    stream = [Record("in", 0, n, n, b"k", value) for n, value in enumerate(values)]
    kept = Committed(config(format="avro", schema_registry=registry.url))
    partition = kept.run(stream[:10])
    registry.status = status
    partition.process(stream[10:])
    assert partition.offset == 30 and registry.url in partition.waiting_for
    kept.commit(partition)
    registry.status = None
    assert kept.run(stream[30:]).waiting_for is None
    assert [event["index"] for event in published(kept.messages)] == [60]


def test_a_registry_that_is_down_is_named_without_its_password():
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(RegistryUnavailable, match=f"http://{address} cannot be reached") as caught:
        Reader(format="avro", schema_registry=f"http://me:hunter2@{address}")(b"\0\0\0\0\1")
    assert "hunter2" not in str(caught.value)


def test_basic_auth_and_tls(tmp_path):
    certificate, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=registry"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    with Registry(certificate, key) as registry:
        registry.login, value = "me:p@ss", registry.add("int") + b"\x02"
        trust = {"schema_registry_cafile": certificate}
        login = {"schema_registry_username": "me", "schema_registry_password": "p@ss"}
        in_url = {"schema_registry": registry.url.replace("//", "//me:p%40ss@")}
        for settings in (trust | login, trust | in_url):
            assert reader(registry, **settings)(value) == [("k", 5, 1)]
        for settings, message in ((trust, "refuses the user name"), (login, "CERTIFICATE_VERIFY")):
            with pytest.raises(RegistryUnavailable, match=message):
                reader(registry, **settings)(value)


def test_schema_ids_in_headers(registry):
    client, headers = SchemaRegistryClient({"url": registry.url}), []

    def written(part, schema, content):
        settings = {"schema.id.serializer": header_schema_id_serializer}
        write = AvroSerializer(client, json.dumps(schema), conf=settings)
        return write(content, SerializationContext("readings", part, headers))

    key = written("key", avro_record("Key", host="string"), {"host": "a"})
    value = written("value", avro_record(load="double"), {"load": 0.0})
    assert value == bytes(8)  # With no header, it would be taken for a frame.
    assert reader(registry)(value, key, headers) == [('{host="a"}', 5, {"load": 0})]


def test_bytes_that_only_look_like_a_guid_are_not_waited_for(registry):
    registry.status = 404
    with pytest.raises(Rejection, match="does not start with 0"):
        reader(registry)(b"\1" + bytes(range(1, 30)))


def test_an_id_is_looked_up_in_the_context_of_the_topics_subject(registry):
    registry.add(avro_record(wrong="int"), "other-value")
    registry.add(avro_record("Cpu", wrong="int"), "cpu")
    reference = {"name": "Cpu", "subject": "cpu", "version": 1}
    frame = registry.add(avro_record(cpu="Cpu"), ":.eu:readings-value", references=[reference])
    registry.add(avro_record("Cpu", cores="int"), ":.eu:cpu")
    assert reader(registry, topic="readings")(frame + b"\x08")[0][2] == {"cpu.cores": 4}
    # A subject that is not named after the topic is in the default context.
    assert reader(registry, topic="unlisted")(frame + b"\x08")[0][2] == {"wrong": 4}


@pytest.mark.parametrize(
    ("kind", "default", "data"),
    [("int", None, b"\x08"), ("int", "0", b"\x08"), (["null", "int"], "null", b"\x02\x08")],
)
def test_a_default_that_does_not_fit_its_type_is_no_obstacle(registry, kind, default, data):
    schema = avro_record(cores=kind)
    schema["fields"][0]["default"] = default
    assert reader(registry)(registry.add(schema) + data)[0][2] == {"cores": 4}


def test_debeziums_decimals_of_variable_scale_and_its_tombstones(registry):
    name = "io.debezium.data.VariableScaleDecimal"
    schema = avro_record(price=avro_record(name, scale="int", value="bytes"), tax=["null", name])
    row = {"price": {"scale": 2, "value": b"\xf8\x31"}, "tax": {"scale": 1, "value": b"\x05"}}
    read = reader(registry)
    assert read(framer(registry, schema)(row))[0][2] == {"price": -19.99, "tax": 0.5}
    assert read.decoder.decode(b"\0\0\0\0\x07\x02", None, 0) == []
