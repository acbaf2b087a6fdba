"""A document's fields, flat: a nested one is named "outer.inner", an array's item "load.0"."""

from typing import Any

from streamcpd_connectors.records.rejection import Rejection

MAX_DEPTH = 16
MAX_NAME_LENGTH = 256
MAX_DECIMAL_BYTES = 128  # A longer integer is beyond any float.

_NESTING = frozenset([dict, list])


def flatten(
    value: dict[Any, Any] | list[Any],
    max_depth: int = MAX_DEPTH,
    max_name_length: float = MAX_NAME_LENGTH,
    whole_lists: bool = False,
) -> dict[str, Any]:
    """Every number, text, boolean and null under its dotted name. A flat object is not copied."""
    if type(value) is dict and _NESTING.isdisjoint(map(type, value.values())):
        return value
    fields: dict[str, Any] = {}
    # Each level's name and its items that are still to come, from the outermost to the current.
    levels: list[tuple[str, Any]] = [
        ("", iter(value.items()) if isinstance(value, dict) else enumerate(value))
    ]
    while levels:
        prefix, items = levels[-1]
        for name, item in items:
            kind = type(item)
            if kind is not dict and (kind is not list or whole_lists):
                fields[f"{prefix}{name}"] = item
                continue
            if len(levels) == max_depth:
                detail = f"values are nested deeper than the limit of {max_depth} levels"
                raise Rejection("too_deep", detail)
            inner = f"{prefix}{name}."
            if len(inner) > max_name_length:  # At once: it is copied into every name below it.
                check_name(inner, max_name_length)
            levels.append((inner, iter(item.items()) if kind is dict else enumerate(item)))
            break
        else:
            levels.pop()
    return fields


def check_name(name: str, limit: float = MAX_NAME_LENGTH) -> None:
    if len(name) > limit:
        raise Rejection("too_large", f"a field's name is over {limit} characters")


def whole(value: Any, name: str) -> Any:
    """One field with its structure intact, or None."""
    if name in value:
        return value[name]
    outer, _, inner = name.partition(".")
    return whole(value[outer], inner) if type(value.get(outer)) is dict else None


def decimal_value(unscaled: bytes, scale: int) -> float:
    """A decimal as Avro and Connect write it: a big-endian integer, and its digits of fraction."""
    if len(unscaled) > MAX_DECIMAL_BYTES:
        raise ValueError(f"a decimal has over {MAX_DECIMAL_BYTES} bytes")
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")
