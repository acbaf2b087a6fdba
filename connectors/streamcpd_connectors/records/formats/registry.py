"""Fetches schemas from a Confluent Schema Registry, or one with the same REST interface."""

import base64
import re
import ssl
import time
from urllib.parse import quote, unquote, urlsplit
from uuid import UUID

import msgspec
import urllib3

from streamcpd_connectors.records.formats import RegistryUnavailable
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.settings import RecordSettings

MAX_ANSWER_BYTES = 4 * 2**20
MAX_REFERENCES = 100

_TIMEOUT_SECONDS = 3
_RETRY_SECONDS = 1
# The registry's own codes for "no such subject", "version" and "schema". A plain 404 may be
# a proxy's, or come from a wrong URL: no record is given up for that.
_NOT_FOUND = (40401, 40402, 40403)
_CONTEXT = re.compile(r":\.[^:]*:")  # As in the subject ":.staging:orders-value".


class _Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str | None = None
    schema_type: str | None = None
    subject: str | None = None
    references: list[_Reference] | None = None
    error_code: int = msgspec.field(default=0, name="error_code")


class Registry:
    def __init__(self, settings: RecordSettings) -> None:
        try:
            url = urlsplit(settings.schema_registry.strip())
            usable = url.scheme in ("http", "https") and url.hostname and url.port != 0
        except ValueError:
            usable = False
        if not usable:  # Not echoed: it may hold a password.
            raise ValueError("--schema-registry must be a URL, such as http://HOST:8081")
        self.address = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"
        user = settings.schema_registry_username or unquote(url.username or "")
        password = settings.schema_registry_password or unquote(url.password or "")
        if password and not user:
            raise ValueError("the registry's password needs --schema-registry-username")
        login = base64.b64encode(f"{user}:{password}".encode()).decode()
        self._pool = urllib3.PoolManager(
            headers={"Authorization": f"Basic {login}"} if user else {},
            retries=False,
            timeout=urllib3.Timeout(total=_TIMEOUT_SECONDS),
            ssl_context=_tls(settings) if url.scheme == "https" else None,
        )
        self._failure, self._retry_at = "", 0.0

    def schema(self, schema_id: int | UUID, subject: str = "") -> tuple[str, list[str]]:
        """Return its type, and its text after those of the schemas that it refers to.

        Each context counts its own ids, and the registry finds the one that has the ``subject``.
        """
        kind_of_id = "guids" if isinstance(schema_id, UUID) else "ids"
        path = f"/schemas/{kind_of_id}/{schema_id}"
        answer = self._get_for_subject(path, subject, schema_id) or self._get(path, schema_id)
        kind, texts, seen = answer.schema_type or "AVRO", [], set()

        def gather(answer: _Answer, context: str) -> None:
            for reference in answer.references or ():
                own_context = _context_of(reference.subject)
                qualified = reference.subject if own_context else context + reference.subject
                if (qualified, reference.version) not in seen and kind == "AVRO":
                    seen.add((qualified, reference.version))
                    if len(seen) > MAX_REFERENCES:
                        detail = f"schema {schema_id} refers to over {MAX_REFERENCES} others"
                        raise Rejection("too_large", detail)
                    path = f"/subjects/{quote(qualified, safe='')}/versions/{reference.version}"
                    gather(self._get(f"{path}?deleted=true", schema_id), own_context or context)
            texts.append(answer.schema or "")

        gather(answer, _context_of(answer.subject or ""))
        return kind, texts

    def _get_for_subject(self, path: str, subject: str, schema_id: int | UUID) -> _Answer | None:
        """None if the subject is not the schema's: producers need not name it after the topic."""
        if not subject:
            return None
        path = f"{path}?subject={quote(subject, safe='')}"
        status, answer = self._ask(path, schema_id)
        return None if status in (403, 404) else self._checked(status, answer, path, schema_id)

    def _get(self, path: str, schema_id: int | UUID) -> _Answer:
        status, answer = self._ask(path, schema_id)
        return self._checked(status, answer, path, schema_id)

    def _ask(self, path: str, schema_id: int | UUID) -> tuple[int, _Answer]:
        if time.monotonic() < self._retry_at:
            raise RegistryUnavailable(self._failure)
        try:
            response = self._pool.request("GET", self.address + path, preload_content=False)
            with response:
                body = response.read(MAX_ANSWER_BYTES + 1)
        except urllib3.exceptions.HTTPError as error:
            raise self._unavailable(f"cannot be reached ({error})") from None
        if response.status == 200 and len(body) > MAX_ANSWER_BYTES:
            raise Rejection("too_large", f"schema {schema_id} is over {MAX_ANSWER_BYTES:,} bytes")
        try:
            answer = msgspec.json.decode(body, type=_Answer)
        except (ValueError, RecursionError):
            answer = _Answer()
        return response.status, answer

    def _checked(self, status: int, answer: _Answer, path: str, schema_id: int | UUID) -> _Answer:
        if status == 404 and answer.error_code in _NOT_FOUND:
            raise Rejection("unknown_schema", f"the registry has no schema {schema_id}")
        if status in (401, 403):
            raise self._unavailable(f"refuses the user name or password ({status})")
        if status != 200 or answer.schema is None:
            raise self._unavailable(f"answers {status} with no schema for {path}")
        return answer

    def _unavailable(self, how: str) -> RegistryUnavailable:
        self._failure = f"the schema registry at {self.address} {how}"
        self._retry_at = time.monotonic() + _RETRY_SECONDS
        return RegistryUnavailable(self._failure)


def _context_of(subject: str) -> str:
    found = _CONTEXT.match(subject)
    return found[0] if found else ""


def _tls(settings: RecordSettings) -> ssl.SSLContext:
    flag = "--schema-registry-cafile"
    try:
        context = ssl.create_default_context(cafile=settings.schema_registry_cafile or None)
        flag = "--schema-registry-certfile or its key"
        if certificate := settings.schema_registry_certfile:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(certificate, settings.schema_registry_keyfile or None, "")
    except OSError as error:
        raise ValueError(f"{flag} cannot be read as PEM: {error}") from None
    return context
