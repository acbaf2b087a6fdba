"""Amazon's Signature Version 4, which its managed Prometheus wants on every request."""

import re

import urllib3

_SERVICE = "aps"
_WORKSPACE_HOST = re.compile(r"aps-workspaces(?:-fips)?\.([a-z0-9-]+)\.(?:amazonaws\.com|api\.aws)")


def region_of(host: str) -> str | None:
    """The region in the name of a workspace's public endpoint."""
    match = _WORKSPACE_HOST.fullmatch(host)
    return match[1] if match else None


class Signer:
    """Signs with the credentials that botocore finds. It renews those of a role by itself."""

    def __init__(self, region: str) -> None:
        try:
            from botocore.exceptions import BotoCoreError
            from botocore.session import Session
        except ImportError:
            raise ValueError(
                "Amazon's managed Prometheus needs botocore: install streamcpd with its aws extra"
            ) from None
        try:
            self._credentials = Session().get_credentials()
        except BotoCoreError as error:
            raise ValueError(f"cannot load AWS credentials: {error}") from None
        if self._credentials is None:
            raise ValueError("no AWS credentials: set AWS_PROFILE, or a key, or give it a role")
        self._region = region

    def sign(self, method: str, url: str, body: str, headers: urllib3.HTTPHeaderDict) -> None:
        """Add the signature to ``headers``. The others are not signed, so a proxy may add some."""
        from botocore.auth import SigV4Auth
        from botocore.awsrequest import AWSRequest
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            credentials = self._credentials.get_frozen_credentials()
        except (BotoCoreError, ClientError) as error:
            raise OSError(f"cannot renew the AWS credentials: {error}") from None
        request = AWSRequest(method, url, data=body.encode())
        SigV4Auth(credentials, _SERVICE, self._region).add_auth(request)
        headers.update(dict(request.headers))
