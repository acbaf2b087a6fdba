"""The watches that a command's settings describe: its ``[[watch]]`` tables and its queries."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from streamcpd import Monitor
from streamcpd_connectors.cli.incident_flags import incidents_are_on
from streamcpd_connectors.cli.options import MONITOR_FLAGS, engine_arguments
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.service.settings import read_table
from streamcpd_connectors.sinks.metrics.labels import LABEL_NAME, TAKEN
from streamcpd_connectors.sources.prometheus.plan import Plan

_READING_TYPES = {"step": str, "range": str, "delay": str, "expire_after": str, "max_keys": int}
_TABLE_TYPES = {
    **{"name": str, "query": list[str], "keys": list[str], "labels": str},
    **{name: flag.type for name, flag in MONITOR_FLAGS.items()},
    **_READING_TYPES,
}


def query_watches(settings: Mapping[str, Any]) -> list[Watch]:
    """One for each table and each ``--query``. Among several, a query is its own name."""
    defaults, queries = _defaults(settings), settings.get("query", [])
    watches = _from_tables(settings, "query")
    several = len(watches) + len(queries) > 1
    watches += [replace(defaults, name=query if several else "", query=query) for query in queries]
    if not watches or not all(watch.query.strip() for watch in watches):
        raise ValueError("--query is needed: the PromQL to read from Prometheus")
    return _with_distinct_names(watches)


def key_watches(settings: Mapping[str, Any]) -> Watches:
    return Watches(_with_distinct_names(_from_tables(settings, "keys")), _defaults(settings))


def _defaults(settings: Mapping[str, Any]) -> Watch:
    monitor = engine_arguments({name: settings[name] for name in MONITOR_FLAGS if name in settings})
    if incidents_are_on(settings):
        monitor.setdefault("period", "auto")
    Monitor(**monitor)  # Bad settings fail at start, not at the first point.
    reading = {name: settings[name] for name in _READING_TYPES if name in settings}
    return Watch(settings=monitor, reading=reading)


def _from_tables(settings: Mapping[str, Any], chosen_by: str) -> list[Watch]:
    _defaults(settings)  # A fault in these is not to be blamed on a watch.
    watches = []
    for number, table in enumerate(settings.get("watch", ()), 1):
        origin = f"watch {table.get('name') or number}"
        labels = table.get("labels", {})
        others = {name: value for name, value in table.items() if name != "labels"}
        own = read_table(_TABLE_TYPES, others, origin)
        try:
            watches.append(_watch(own, _checked_labels(labels), settings, chosen_by))
        except (ValueError, TypeError) as error:
            raise ValueError(f"{origin}: {error}") from None
    return watches


def _watch(
    own: dict[str, Any], labels: dict[str, str], settings: Mapping[str, Any], chosen_by: str
) -> Watch:
    if "labels" in own:
        raise ValueError('write labels in lower case, like labels = { severity = "page" }')
    if chosen_by == "query" and "keys" in own:
        raise ValueError("keys is for a topic or a file: with Prometheus, give a query")
    if chosen_by == "keys" and (misplaced := own.keys() & {"query", *_READING_TYPES}):
        raise ValueError(f"{min(misplaced)} in a watch needs Prometheus: set prometheus = URL")
    chosen = own.get(chosen_by, [])
    if not chosen or not all(map(str.strip, chosen)):
        raise ValueError(f"{chosen_by} is needed, to say which series it watches")
    watch = replace(_defaults({**settings, **own}), labels=labels)
    watch = replace(watch, name=own.get("name", "").strip() or ",".join(chosen))
    if chosen_by == "keys":
        return replace(watch, keys=chosen)
    if len(chosen) > 1:
        raise ValueError("a watch has one query: add a [[watch]] for each")
    Plan.of(watch)
    return replace(watch, query=chosen[0])


def _checked_labels(labels: Any) -> dict[str, str]:
    if not isinstance(labels, dict) or not all(isinstance(x, str | int) for x in labels.values()):
        raise ValueError('labels must be like { severity = "page", team = "infra" }')
    for name in labels:
        if not LABEL_NAME.fullmatch(name):
            raise ValueError(f"the label {name!r} must be of letters, digits and underscores")
        if name in TAKEN:
            raise ValueError(f"the label {name} is set by streamcpd or Prometheus: choose another")
    return {name: str(x).lower() if isinstance(x, bool) else str(x) for name, x in labels.items()}


def _with_distinct_names(watches: list[Watch]) -> list[Watch]:
    for name, count in Counter(watch.name for watch in watches).items():
        if count > 1:
            raise ValueError(f"{count} watches are called {name}: each needs a name of its own")
    return watches
