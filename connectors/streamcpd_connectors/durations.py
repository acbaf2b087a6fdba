"""Durations in flags."""

import re

from streamcpd._internals import duration_seconds

NUMBER = r"[0-9]{1,11}(?:\.[0-9]+)?"

_CENTURY_MS = 100 * 365 * 86_400_000


def duration_ms(flag: str, text: str, least: int = 1) -> int:
    """Read a duration as Prometheus does: 90s, 1h30m, or bare seconds."""
    spelled = f"{text}s" if re.fullmatch(NUMBER, text) else text.replace(" ", "")
    if (seconds := duration_seconds(spelled)) is None:
        raise ValueError(f"{flag} must be a duration, such as 30s, 5m or 7d, not {text!r}")
    if not least <= round(seconds * 1000) <= _CENTURY_MS:
        raise ValueError(f"{flag} must be from {least}ms to 100y, not {text}")
    return round(seconds * 1000)


def expiry_ms(text: str) -> int | None:
    if text.lower() in ("never", "none"):
        return None
    return duration_ms("--expire-after", text, least=1000)
