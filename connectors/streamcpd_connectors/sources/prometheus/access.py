"""Where a server is, and how we prove who we are to it. No message here holds a secret."""

import base64
import re
import ssl
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl, unquote

import urllib3

from streamcpd_connectors.sources.prometheus.signing import Signer, region_of

_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([!-~][ -~\t]*)", re.ASCII)
# What each request sets for itself, and what the address bar of Prometheus's own page holds.
_NOT_A_PARAMETER = re.compile(r"query|start|end|step|g\d+\..*")


@dataclass(frozen=True, repr=False)
class Access:
    """Each field is the setting of the same name."""

    prometheus: str
    prometheus_token: str | None = None
    token_file: str | None = None
    header: Sequence[str] = ()
    ssl_cafile: str | None = None
    ssl_certfile: str | None = None
    ssl_keyfile: str | None = None
    ssl_password: str | None = None
    aws_region: str | None = None

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**{f.name: settings[f.name] for f in fields(cls) if f.name in settings})

    @cached_property
    def address(self) -> str:
        """The URL without its password and parameters, which is safe to show."""
        path = re.sub(r"(/api/v1(/query(_range)?)?|/graph|/query)?/*$", "", self._url.path or "")
        return f"{self._url.scheme}://{self._url.netloc}{path}"

    @cached_property
    def parameters(self) -> list[tuple[str, str]]:
        """What the URL holds after its question mark, to go with every request."""
        pairs = parse_qsl(self._url.query or "", keep_blank_values=True)
        if self._url.fragment or any(_NOT_A_PARAMETER.fullmatch(name) for name, _ in pairs):
            raise ValueError(
                "the Prometheus URL must not hold a query, its times or a #: "
                "give the PromQL with --query"
            )
        return pairs

    def headers(self) -> urllib3.HTTPHeaderDict:
        """Files are read each time, because Kubernetes replaces secrets in place."""
        headers = urllib3.HTTPHeaderDict({"Accept-Encoding": "gzip"})
        if login := self._url.auth:
            headers["Authorization"] = f"Basic {base64.b64encode(unquote(login).encode()).decode()}"
        if token := self._token():
            headers["Authorization"] = f"Bearer {token}"
        headers.update(urllib3.HTTPHeaderDict(self._given_headers()))
        return headers

    def signer(self) -> Signer | None:
        """A workspace's URL asks for signatures by itself, unless another login is given."""
        if "Authorization" in self.headers():
            if self.aws_region:
                raise ValueError("--aws-region cannot be used with a token or a password")
            return None
        region = self.aws_region or region_of(self._url.host or "")
        return Signer(region) if region else None

    def without_secrets(self, text: str, headers: Mapping[str, str]) -> str:
        """For a server's own words, which may repeat the ``headers`` that it was sent."""
        public = ("Accept-Encoding", "Content-Type", "X-Amz-Date")
        sent = [value for name, value in headers.items() if name not in public]
        secrets = {*sent, *(value.partition(" ")[2] for value in sent)}
        secrets.add(unquote((self._url.auth or "").partition(":")[2]))
        secrets.update(value for _, value in self.parameters)
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            # Whole words alone: a tenant called "1" is no reason to spoil every number.
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
        return text

    def tls(self) -> ssl.SSLContext | None:
        files = {
            "--ssl-cafile": self.ssl_cafile,
            "--ssl-certfile": self.ssl_certfile,
            "--ssl-keyfile": self.ssl_keyfile,
        }
        given = {flag: file for flag, file in files.items() if file}
        if not given:
            return None
        if self._url.scheme != "https":
            raise ValueError(f"{min(given)} needs a URL that starts with https://")
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("--ssl-keyfile needs --ssl-certfile")
        for file in given.values():
            Path(file).open("rb").close()  # The ssl module would not say which one is missing.
        try:
            context = ssl.create_default_context(cafile=self.ssl_cafile or None)
        except ssl.SSLError:
            raise ValueError(f"--ssl-cafile {self.ssl_cafile} holds no PEM certificate") from None
        try:
            if self.ssl_certfile:  # Given no password at all, OpenSSL would wait for one.
                key, password = self.ssl_keyfile or None, self.ssl_password or ""
                context.load_cert_chain(self.ssl_certfile, key, password)
        except ssl.SSLError:
            raise ValueError(
                "--ssl-certfile and --ssl-keyfile must be a PEM certificate and its key; "
                "the key's password, if it has one, goes in STREAMCPD_SSL_PASSWORD"
            ) from None
        return context

    @cached_property
    def _url(self) -> urllib3.util.Url:
        try:
            url = urllib3.util.parse_url(self.prometheus)
        except ValueError:
            url = urllib3.util.Url()
        # A password with a bare / or ? ends the host early, and leaves its @ further on.
        spilt = "@" in (url.path or "") or "@" in (url.query or "").partition("=")[0]
        if url.scheme not in ("http", "https") or not url.host or spilt:
            raise ValueError("the Prometheus URL must be like http://HOST:9090")
        return url

    def _token(self) -> str | None:
        token = _read(self.token_file) if self.token_file else self.prometheus_token or None
        if token is not None and not re.fullmatch(r"[!-~]+", token := token.strip()):
            origin = self.token_file or "STREAMCPD_PROMETHEUS_TOKEN"
            raise ValueError(f"{origin} must hold just the token: one word, in ASCII")
        return token

    def _given_headers(self) -> list[tuple[str, str]]:
        headers = []
        for given in self.header:
            in_file = given.startswith("@")
            lines = [line.strip() for line in (_read(given[1:]) if in_file else given).splitlines()]
            found = [_HEADER.fullmatch(line) for line in lines if line]
            if not found or not all(found):
                origin = f"each line of {given[1:]}" if in_file else "--header"
                raise ValueError(f"{origin} must be like 'X-Scope-OrgID: tenant', in ASCII")
            headers += [(match[1], match[2]) for match in found if match]
        return headers


def _read(path: str) -> str:
    data = Path(path).read_bytes()
    from_powershell = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if from_powershell else "utf-8-sig", errors="replace")
