"""From a document (JSON, Avro or a bare number) to its one sample."""

from typing import Any

import msgspec

from streamcpd_connectors.records import fields
from streamcpd_connectors.records.features import FeatureChoice, as_number
from streamcpd_connectors.records.keys import key_of_fields
from streamcpd_connectors.records.rejection import Rejection, shown
from streamcpd_connectors.records.sample import Sample, check_width
from streamcpd_connectors.records.settings import RecordSettings
from streamcpd_connectors.records.times import offset_of, read_time


class Documents:
    """``numeric`` is false for a distance that takes text and structures."""

    def __init__(self, settings: RecordSettings, numeric: bool, choice: FeatureChoice) -> None:
        self._settings, self._numeric, self._choice = settings, numeric, choice

    def sample(self, document: Any, key: str, time: Any) -> Sample:
        """``key`` and ``time`` are the record's own, which fields may overrule."""
        settings = self._settings
        if type(document) is not dict:
            if settings.named_fields:
                raise Rejection("wrong_shape", "--columns, --time and --key need an object")
            point = _number_or_array(document) if self._numeric else _anything(document)
            return key, time, point, ()
        found = fields.flatten(document)
        point, texts = self._choice.choose(found)
        if settings.key:
            key = key_of_fields({name: _key_part(found, name) for name in settings.key})
        if settings.time:
            written = found.get(settings.time)
            time = read_time(written, f"the field {settings.time}", settings.zone)
            if (offset := offset_of(written)) is not None:
                time = time, offset
        if not self._numeric and len(settings.columns) == 1:
            return key, time, _anything(fields.whole(document, settings.columns[0])), ()
        if not point and not settings.every:  # An event counts, whatever it holds.
            wanted = ", ".join(settings.columns) or "number that is not a time or an id"
            raise Rejection("wrong_shape", f"the object has no {wanted}")
        return key, time, point if self._numeric else _anything(point), texts


def _key_part(found: dict[str, Any], name: str) -> str:
    part = found.get(name)
    if type(part) is bytes:
        return f"hex:{part.hex()}"
    if type(part) is not str and type(part) is not int:
        detail = f"the field {name} must be text or a whole number: {shown(part)}"
        raise Rejection("bad_key", detail)
    return str(part)


def _number_or_array(value: Any) -> float | list[float | None]:
    if type(value) in (float, int, str):
        return as_number(value, "the value")
    if type(value) is not list or not value:
        raise Rejection("wrong_shape", f"expected a number, an array or an object: {shown(value)}")
    check_width(len(value))
    if set(map(type, value)) & {list, dict}:
        fields.flatten(value)  # Too deep is the more exact reason, where it applies.
    return [
        item if type(item) is float or item is None else as_number(item, "each item of an array")
        for item in value
    ]


def _anything(value: Any) -> Any:
    """A point for a distance that takes text and structures, if it can be stored."""
    if value is None:
        raise Rejection("wrong_shape", "the value, or the field in --columns, is null or absent")
    if type(value) is list:
        fields.flatten(value)
    try:
        msgspec.msgpack.encode(value)
    except OverflowError:
        raise Rejection("wrong_shape", "a whole number needs more than 64 bits") from None
    return value
