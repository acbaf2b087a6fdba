"""A schema registry on loopback: the part of Confluent's REST interface that clients here use.

Confluent's own client registers the schemas, so the two sides at least agree on the interface.
"""

import base64
import json
import re
import ssl
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class Registry:
    """``status`` makes it fail every request, and ``login`` makes it ask for "user:password"."""

    def __init__(self, certificate=None, key=None):
        self.schemas, self.subjects, self.fetches = [], {}, 0
        self.contexts = {"": self.schemas}
        self.status = self.login = None
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, key)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, schema, subject="", **more):
        """Register a schema, and return the five bytes that frame its records."""
        return b"\0" + self.register(subject, {"schema": json.dumps(schema), **more}).to_bytes(4)

    def register(self, subject, entry):
        """Each context counts its own ids."""
        context = re.match(r"(:\.[^:]*:)?", subject)[0]
        schemas = self.contexts.setdefault(context, [])
        if entry not in schemas:
            schemas.append(entry)
        self.subjects[subject] = entry
        return schemas.index(entry) + 1

    def by_id(self, schema_id, subject=None):
        """With a subject, look in the context that has it."""
        for context, schemas in self.contexts.items():
            is_there = context + subject in self.subjects if subject else not context
            if is_there and 0 < schema_id <= len(schemas):
                return schemas[schema_id - 1] | {"subject": context + (subject or "")}
        return None


def guid_of(entry):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, entry["schema"]))


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        entry = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject = unquote(self.path.split("/")[2])
        schema_id = self.server.registry.register(subject, entry)
        self._answer(200, {"id": schema_id, "guid": guid_of(entry)})

    def do_GET(self):
        registry = self.server.registry
        registry.fetches += 1
        login = registry.login and "Basic " + base64.b64encode(registry.login.encode()).decode()
        if registry.status:
            self._answer(registry.status, {"error_code": registry.status, "message": "failing"})
        elif login and self.headers["Authorization"] != login:
            self._answer(401, {"error_code": 401, "message": "Unauthorized"})
        elif found := re.fullmatch(r"/schemas/ids/(\d+)", urlsplit(self.path).path):
            subject = parse_qs(urlsplit(self.path).query).get("subject", [None])[0]
            self._schema(registry.by_id(int(found[1]), subject), 40403)
        elif found := re.fullmatch(r"/schemas/guids/(.+)", self.path):
            self._schema({guid_of(each): each for each in registry.schemas}.get(found[1]), 40403)
        elif found := re.match(r"/subjects/([^/]+)/versions/", self.path):
            self._schema(registry.subjects.get(unquote(found[1])), 40401)
        else:
            self._answer(404, {"error_code": 404, "message": "HTTP 404 Not Found"})

    def _schema(self, entry, code):
        self._answer(
            *(200, entry) if entry else (404, {"error_code": code, "message": "not found"})
        )

    def _answer(self, status, document):
        body = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
