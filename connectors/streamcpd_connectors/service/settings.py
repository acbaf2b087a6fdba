"""Settings from a TOML file, STREAMCPD_* variables and flags. Later ones win."""

import difflib
import logging
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

PREFIX = "STREAMCPD_"

log = logging.getLogger(__name__)

# Kubernetes sets these in every pod for each Service whose name starts with "streamcpd".
_SERVICE_LINK = re.compile(r"(^|_)(SERVICE_(HOST|PORT)|PORT_\d+_(TCP|UDP))")
_TYPE_NAMES = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}
_SWITCH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def gather_settings(
    types: Mapping[str, type], flags: Mapping[str, Any], file: Path | None, env: Mapping[str, str]
) -> dict[str, Any]:
    """Return the settings that were given. ``types`` has every known name.

    The file's ``[kafka]`` and ``[[watch]]`` tables come as they were written, under those names.
    """
    from_file = _from_file(types, file) if file else {}
    return {**from_file, **_from_environment(types, env), **flags}


def _from_file(types: Mapping[str, type], file: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise ValueError(f"{file} is not UTF-8 text: save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{file} is not valid TOML: {error}") from None
    tables = {name: table.pop(name) for name in ("kafka", "watch") if name in table}
    if not isinstance(tables.get("kafka", {}), dict):
        raise ValueError(f"{file}: kafka must be a table of client settings, under [kafka]")
    watches = tables.get("watch", [])
    if not isinstance(watches, list) or not all(isinstance(watch, dict) for watch in watches):
        raise ValueError(f"{file}: begin each watch with [[watch]], in double brackets")
    return read_table(types, table, str(file)) | tables


def read_table(types: Mapping[str, Any], table: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Check and convert one TOML table of settings. ``origin`` names it in errors."""
    settings = {}
    for written, value in table.items():
        name = written.strip().lower().replace("-", "_")
        if isinstance(value, dict):
            raise ValueError(f"{origin}: settings go at the top level, not under [{written}]")
        if name not in types:
            hint = f"; did you mean {meant}?" if (meant := nearest(name, types)) else ""
            raise ValueError(f"{origin}: unknown setting {written}{hint}")
        texts = list(map(str, value)) if isinstance(value, list) else [str(value)]
        settings[name] = _convert(texts, types[name], f"{origin}: {written}")
    return settings


def _from_environment(types: Mapping[str, type], env: Mapping[str, str]) -> dict[str, Any]:
    settings = {}
    for variable, text in env.items():
        name = variable.removeprefix(PREFIX).lower()
        set_by_kubernetes = text.startswith("tcp://") or _SERVICE_LINK.search(variable)
        if not variable.startswith(PREFIX) or not text or (set_by_kubernetes and name != "brokers"):
            continue
        if name in types:
            settings[name] = _convert([text], types[name], variable)
        elif meant := nearest(name, types):
            raise ValueError(f"unknown variable {variable}; did you mean {PREFIX}{meant.upper()}?")
        else:
            log.warning("%s is not a setting, and is ignored", variable)
    return settings


def nearest(name: str, names: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(name, names, n=1)), None)


def _convert(texts: list[str], kind: Any, origin: str) -> Any:
    if kind == list[str]:
        return texts
    try:
        if kind is bool:
            return _SWITCH[",".join(texts).strip().lower()]
        return kind(",".join(texts))
    except (ValueError, KeyError):
        # The value is not shown: it may be a secret under the wrong name.
        raise ValueError(f"{origin} must be {_TYPE_NAMES[kind]}") from None
