"""The stored form of a fleet: "SCPF", a version, a CRC-32, then that version's MessagePack body.

Monitors and incidents are held in their own stored forms, which have their own versions.
"""

import datetime
from typing import Any

import msgspec

from streamcpd._incidents.stored import seal, unseal

VERSION = 1
_MAGIC = b"SCPF"


class Body(msgspec.Struct):
    settings: dict[str, Any]
    clock: tuple[float, float, float]
    series: list[tuple[str | None, float, bytes]]  # The key, when it was last seen, its monitor.
    units: list[bytes]


def dump(body: Body) -> bytes:
    body.settings = {name: _plain(value) for name, value in body.settings.items()}
    return seal(_MAGIC, VERSION, body)


def load(data: bytes) -> Body:
    body = unseal(_MAGIC, VERSION, data, Body, "a snapshot of a fleet")
    body.settings = {name: _setting(value) for name, value in body.settings.items()}
    return body


def _plain(setting: Any) -> Any:
    if isinstance(setting, datetime.timedelta):
        return {"seconds": setting.total_seconds()}
    if callable(setting):
        return None
    return setting


def _setting(plain: Any) -> Any:
    match plain:
        case {"seconds": float(seconds)}:
            return datetime.timedelta(seconds=seconds)
    return plain
