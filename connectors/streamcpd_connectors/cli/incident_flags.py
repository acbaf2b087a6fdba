"""The flags that turn incidents on and tune them, for every command that has them."""

from collections.abc import Mapping
from typing import Any

from streamcpd_connectors.cli.options import Flag
from streamcpd_connectors.cli.prometheus import refuse_flags

INCIDENT_FLAGS = {
    "incidents": Flag(bool, "", "off", "Report incidents too. --period is then auto."),
    "group_by": Flag(
        str, "LABEL,...|all", "each series", "Series that make one system. Implies --incidents."
    ),
    "sensitivity": Flag(float, "FACTOR", "1", "Higher opens more incidents."),
    "settle_after": Flag(
        str, "LENGTH|never", "auto", "Accept a new level after a duration (6h), or points (72)."
    ),
    "silent_after": Flag(
        str, "LENGTH", "never", "A series that is silent this long, in a group that is not, is odd."
    ),
    "peers": Flag(str, "LABEL", "none", "Series that differ only in this should behave alike."),
}
PAGE_FLAGS = {
    "no_page": Flag(bool, "", "off", "Serve neither the page of incidents nor /api/incidents."),
    "external_url": Flag(str, "URL", "the metrics port", "Where people reach that page."),
}


def incidents_are_on(settings: Mapping[str, Any]) -> bool:
    """``incidents = false`` wins, so that a variable can switch off what a file sets up."""
    return settings.get("incidents", "group_by" in settings)


def fleet_arguments(settings: Mapping[str, Any]) -> dict[str, Any] | None:
    """Those of ``Fleet``'s own arguments that were given, or None if incidents are off."""
    if not incidents_are_on(settings):
        if "incidents" not in settings:
            refuse_flags(settings.keys() & (INCIDENT_FLAGS | PAGE_FLAGS), "needs --incidents")
        return None
    arguments = {name: settings[name] for name in ("sensitivity", "peers") if name in settings}
    if "group_by" in settings:
        arguments["group_by"] = _labels(settings["group_by"])
    for name in ("settle_after", "silent_after"):
        if name in settings:
            arguments[name] = _length(settings[name])
    return arguments


def key_label(settings: Mapping[str, Any]) -> str:
    """The label that a plain key counts as: the field that it came from, if that is known."""
    fields = ",".join(settings.get("key", ())).split(",")
    return fields[0].strip() if len(fields) == 1 and fields[0] else "key"


def _labels(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if names in (["all"], [""]):  # The second is `group_by = []` in a file, as in Python.
        return []
    if not all(names):
        raise ValueError(f"--group-by must be all, or labels with commas between, not {text!r}")
    return names


def _length(text: str) -> int | str | None:
    if text.lower() in ("never", "none"):
        return None
    if text.isdecimal():
        return int(text)
    return text
